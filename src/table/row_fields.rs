//! One row, in our own field names.

use std::borrow::Cow;

use jiff::civil::{Date, Time};

use super::{
    Column, Detail, Header, Layout,
    companions::{JoinedFile, VictimsByCrash},
    dates,
    format::Cells,
    mapped::Mapped,
    spreadsheet, switrs,
};
use crate::{
    event::{
        Field, Fields, Incident, Scale, StationField, ValidationError, ValidationKind,
        time::{self, DateOrder},
        value,
    },
    mapping::{Source, Zone, point},
};

/// What other files say about a table's rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Companions<'a> {
    pub joined: Option<&'a JoinedFile>,
    pub victims: Option<&'a VictimsByCrash>,
}

#[derive(Default)]
pub struct RowFields<'a> {
    pub fields: Fields<'a>,
    pub details: Fields<'a, Detail>,
    pub station: Fields<'a, StationField>,
    /// The day, where the row has a date but no time of day.
    pub date: Option<Date>,
    pub date_order: Option<DateOrder>,
    pub notes: Vec<ValidationError>,
    /// Whether a mapping has made it. Its codes are then not those of SWITRS.
    pub is_mapped: bool,
    /// Whether its severity should come from its victims, and no injured one is among the files.
    pub lacks_victims: bool,
    pub(super) is_skipped: bool,
}

impl<'a> RowFields<'a> {
    pub(super) fn of(header: &'a Header, cells: Cells<'a>, companions: Companions<'a>) -> Self {
        let mut record = Self::default();
        if let Some(mapped) = &header.mapped {
            record.add_mapped(mapped, cells, companions);
            return record;
        }
        for (column, cell) in header.columns.iter().zip(cells.iter()) {
            if let Some(column) = column {
                record.add(*column, cell.into());
            }
        }
        record
    }

    /// Reads a row without what other files add to it.
    pub(super) fn alone(header: &'a Header, cells: Cells<'a>) -> Self {
        Self::of(header, cells, Companions::default())
    }

    fn add(&mut self, column: Column, text: Cow<'a, str>) {
        match column {
            Column::Event(field) => self.fields.add(field, text),
            Column::Detail(detail) => self.details.add(detail, text),
            Column::Station(field) => self.station.add(field, text),
        }
    }

    fn add_mapped(&mut self, mapped: &'a Mapped, cells: Cells<'a>, companions: Companions<'a>) {
        let Mapped { mapping, section, .. } = mapped;
        let join = companions.joined.zip(mapping.join.as_ref());
        let joined = join.and_then(|(file, join)| {
            let key =
                join.key.0.iter().find_map(|source| mapped.read(source, cells)).unwrap_or_default();
            let row = file.row(&key);
            if row.is_none() {
                let note =
                    ValidationError::of_value("join", &key, "is in no row of the joined file");
                self.notes.push(note);
            }
            row
        });
        let row = |source: &Source| mapped.read(source, cells).or_else(|| joined.as_ref()?(source));
        self.is_mapped = true;
        self.is_skipped = section.skips(&row).is_some();
        let victims_of = |id: &str| companions.victims?.of(id);
        let values = mapping.apply(section, &row, &victims_of);
        self.lacks_victims = mapping.takes_severity_from_victims()
            && values
                .fields
                .get("id")
                .and_then(victims_of)
                .is_none_or(|victims| victims.injured == 0);
        self.notes.extend(values.notes);
        for (field, text) in values.fields {
            if let Some(column) = mapped.target(field) {
                self.add(column, text);
            }
        }
    }

    /// Turns what the layout writes in its own way into our fields. `has_times` is false while every
    /// timestamp of the table is midnight UTC.
    pub(super) fn translate(
        &mut self,
        header: &Header,
        date_order: Option<DateOrder>,
        has_times: bool,
    ) {
        self.date_order = date_order;
        let zone = header.mapped.as_ref().and_then(|mapped| mapped.mapping.time_zone.as_ref());
        match header.layout {
            Layout::Incidents => self.split_point(),
            Layout::Collisions => switrs::translate_collision(self),
            Layout::Victims if self.is_mapped => return,
            Layout::Victims => return switrs::repair_case_id(self),
            Layout::Weather => {
                for field in [StationField::Common(Field::Timestamp), StationField::Date] {
                    if let Some(written) = self.station.get(field).and_then(spreadsheet::day_count)
                    {
                        self.station.set(field, written);
                    }
                }
                let timestamp = StationField::Common(Field::Timestamp);
                if let Some(text) = in_zone(self.station.get(timestamp), zone, date_order) {
                    self.station.set(timestamp, text);
                }
                return;
            }
        }
        for field in [Field::Timestamp, Field::StartTime] {
            // A whole number in our own field could be a device's uptime.
            let text = self
                .fields
                .get(field)
                .filter(|text| field != Field::Timestamp || text.contains(['.', ',']));
            if let Some(written) = text.and_then(spreadsheet::day_count) {
                self.fields.set(field, written);
            }
        }
        self.find_bare_date(has_times);
        if [Field::Timestamp, Field::StartTime]
            .iter()
            .all(|field| self.fields.get(*field).is_none())
        {
            self.join_date_and_time();
        }
        if zone.is_some()
            && let Some(text) = in_zone(self.fields.get(Field::Timestamp), zone, date_order)
        {
            self.fields.set(Field::Timestamp, text);
        }
    }

    /// Lists the values, each with our name for it.
    pub fn named_values(&self) -> impl Iterator<Item = (String, &str)> {
        let fields = self.fields.keys().map(|it| (it.name(), self.fields.get(it)));
        let details = self.details.keys().map(|it| (it.name(), self.details.get(it)));
        let readings = self.station.keys().map(|it| (it.name(), self.station.get(it)));
        fields
            .chain(details)
            .chain(readings)
            .filter_map(|(name, text)| Some((name.to_owned(), text?)))
    }

    /// Refuses a row whose date cannot be read, as the present would otherwise stand in for it.
    pub fn check_date(&self) -> Result<(), ValidationError> {
        self.notes.iter().find(|note| note.field == "date").cloned().map_or(Ok(()), Err)
    }

    /// The first day of the row's month, or of its year, if it gives a year and no date.
    pub fn month(&self) -> Option<jiff::civil::Date> {
        let year = self
            .details
            .get(Detail::Year)
            .and_then(value::number)
            .filter(|year| (1900.0..9999.0).contains(year))?;
        let month = self.fields.get(Field::Month).and_then(|text| value::whole(text, 1..=12));
        jiff::civil::Date::new(year as i16, month.unwrap_or(1) as i8, 1).ok()
    }

    pub fn incident(mut self) -> Result<Incident, ValidationError> {
        self.check_date()?;
        if let Some(injury) =
            self.fields.get(Field::Severity).and_then(|text| Scale::Injury.read(text))
        {
            self.fields.remove(Field::Severity);
            self.fields.set(Field::Injury, injury.label());
        }
        let mut incident = Incident::read(&self.fields, self.date_order)?;
        incident.notes.extend(self.notes);
        Ok(incident)
    }

    fn split_point(&mut self) {
        let Some(point) = self.details.all(Detail::Point).find_map(point::parse) else { return };
        for (field, degrees) in
            [Field::Longitude, Field::Latitude].into_iter().zip(point.east_and_north())
        {
            self.fields.add(field, degrees.to_owned().into());
        }
    }

    /// Notices a timestamp that is only a date: one at midnight beside a column with the time of day,
    /// or one at midnight UTC in a table that has no other times.
    fn find_bare_date(&mut self, has_times: bool) {
        let Some(text) = self.fields.get(Field::Timestamp) else { return };
        if self.details.get(Detail::Time).is_some() {
            let stamp = time::parse(text, self.date_order).ok();
            if let Some(stamp) = stamp.filter(|stamp| stamp.clock.time() == Time::MIN) {
                self.details.set(Detail::Date, stamp.clock.date().to_string());
                self.fields.remove(Field::Timestamp);
            }
        } else if !has_times && let Some(date) = dates::utc_midnight(text, self.date_order) {
            let problem = "is midnight UTC like all the others, so it is read as a date";
            let note = ValidationError::of_value("timestamp", text, problem);
            self.notes.push(note.of_kind(ValidationKind::Changed));
            self.fields.set(Field::Timestamp, date.to_string());
        }
    }

    fn join_date_and_time(&mut self) {
        let clock = self.details.get(Detail::Time);
        let Some(text) = self.details.get(Detail::Date) else {
            // A column named `time` may hold the whole timestamp.
            if let Some(whole) = clock.filter(|text| time::parse(text, self.date_order).is_ok()) {
                self.fields.set(Field::Timestamp, whole.to_owned());
            } else if let Some(clock) =
                clock.filter(|text| text.contains(':')).and_then(time::clock)
            {
                self.fields.add(Field::Hour, clock.hour().to_string().into());
            }
            return;
        };
        let text = spreadsheet::day_count(text)
            .unwrap_or_else(|| text.strip_suffix(".0").unwrap_or(text).to_owned());
        let date = match time::parse(&text, self.date_order) {
            Ok(stamp)
                if clock.is_none()
                    && time::has_clock(&text)
                    && stamp.clock.time() != Default::default() =>
            {
                return self.fields.set(Field::Timestamp, text);
            }
            Ok(stamp) => stamp.clock.date(),
            Err(problem) => {
                return self.notes.push(ValidationError::of_value("date", &text, problem));
            }
        };
        match clock.map(|text| time::clock(text).ok_or(text)) {
            Some(Ok(clock)) => {
                return self.fields.set(Field::Timestamp, date.to_datetime(clock).to_string());
            }
            Some(Err(text)) => {
                let note = ValidationError::of_value(
                    "time",
                    text,
                    "is not a time of day, so it counts as missing",
                );
                self.notes.push(note.of_kind(ValidationKind::OutOfRange));
            }
            None => {}
        }
        self.date = Some(date);
        self.fields.set(Field::DayOfWeek, date.weekday().to_monday_one_offset().to_string());
        self.fields.set(Field::Month, date.month().to_string());
    }
}

fn in_zone(text: Option<&str>, zone: Option<&Zone>, order: Option<DateOrder>) -> Option<String> {
    zone?.apply(text?, order)
}
