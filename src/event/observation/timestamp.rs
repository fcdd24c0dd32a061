//! Finds the time of a station's message, in whichever fields it is written.

use jiff::{Timestamp, tz::Offset};

use super::{StationField, readings::Layout};
use crate::event::{
    Field, Fields, ValidationError,
    device_clock::{ClockFault, replaced_note},
    time::{self, DateOrder, Stamp},
    value,
};

const TIMESTAMP: StationField = StationField::Common(Field::Timestamp);
/// A spreadsheet writes a time of day with a date up to this year.
const LAST_FILLER_YEAR: i16 = 1970;

/// Gives the message's date and time as the text of a `timestamp`, if it has a date.
pub(super) fn text(
    fields: &Fields<StationField>,
    order: Option<DateOrder>,
) -> Result<Option<String>, ValidationError> {
    if let Some(text) = fields.get(TIMESTAMP) {
        return Ok(Some(text.to_owned()));
    }
    // A gateway without a clock writes "now".
    if let Some(text) =
        fields.get(StationField::UtcTime).filter(|text| !text.eq_ignore_ascii_case("now"))
    {
        return Ok(Some(in_utc(text, order)));
    }
    let time_text = fields.get(StationField::Time);
    let whole = time_text.and_then(|text| time::parse(text, order).ok());
    let Some(date_text) = fields.get(StationField::Date) else {
        return Ok(whole.and(time_text).map(str::to_owned));
    };
    if let Some(whole) = whole.filter(|whole| whole.clock.year() > LAST_FILLER_YEAR) {
        return Ok(Some(written(whole)));
    }
    let date = time::parse(date_text, order)
        .map_err(|problem| ValidationError::of_value("date", date_text, problem))?;
    let Some(time_text) = time_text else { return Ok(Some(written(date))) };
    let clock = time::clock(time_text)
        .ok_or_else(|| ValidationError::of_value("time", time_text, "is not a time of day"))?;
    let day = date.clock.date();
    let offset = time::parse(&format!("{day} {time_text}"), None).ok().and_then(|both| both.offset);
    Ok(Some(written(Stamp { clock: day.to_datetime(clock), offset })))
}

/// Gives the hour of a `time` that has no date. One that is unreadable leaves a note.
pub(super) fn hour(fields: &Fields<StationField>, notes: &mut Vec<ValidationError>) -> Option<i8> {
    let text = fields.get(StationField::Time)?;
    // A date that reads both ways must not pass for a time of day.
    let parsed = time::parse(text, None);
    let clock = time::clock(text).filter(|_| parsed != Err(time::TimeError::Ambiguous));
    if let (None, Err(problem)) = (clock, parsed) {
        notes.push(replaced_note(text, problem));
    }
    Some(clock?.hour())
}

/// Removes a time that cannot be the real one from a message that has arrived at `now`, and returns
/// the note for that.
pub(super) fn remove_if_faulty(
    fields: &mut Fields<StationField>,
    now: Timestamp,
) -> Option<ValidationError> {
    if fields.get(StationField::Common(Field::Historical)).and_then(value::flag) == Some(true) {
        return None;
    }
    let text = match text(fields, None) {
        Ok(Some(text)) => text,
        // World Weather Online writes three in the morning as 300, which is no uptime.
        Ok(None) if Layout::of(fields) == Layout::WorldWeatherOnline => return None,
        Ok(None) => fields.get(StationField::Time)?.to_owned(),
        Err(_) => fields.get(StationField::Date)?.to_owned(),
    };
    let note = ClockFault::of_text(&text, now)?.note(&text);
    // All parts of a time come from the same clock.
    for field in [Field::Timestamp, Field::Hour, Field::DayOfWeek, Field::Month] {
        fields.remove(StationField::Common(field));
    }
    fields.remove(StationField::Date);
    fields.remove(StationField::Time);
    if fields.get(StationField::UtcTime).is_some() {
        // The field stays, as it shows the layout.
        fields.set(StationField::UtcTime, "now");
    }
    Some(note)
}

/// Gives a time the offset of UTC, unless it has one. Unreadable text stays as it is.
fn in_utc(text: &str, order: Option<DateOrder>) -> String {
    // Gateways send it in a URL, and some bridges pass it on in that encoding.
    let mut text = text.replace("%3A", ":").replace("%3a", ":").replace("%20", " ");
    if text.find('+').is_some_and(|plus| !text[..plus].contains(':')) {
        text = text.replacen('+', " ", 1);
    }
    match time::parse(&text, order) {
        Ok(Stamp { clock, offset: None }) => written(Stamp { clock, offset: Some(Offset::UTC) }),
        _ => text,
    }
}

fn written(stamp: Stamp) -> String {
    stamp.instant().map_or_else(|| stamp.clock.to_string(), |instant| instant.to_string())
}
