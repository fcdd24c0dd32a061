//! One row, in our own field names.

use jiff::civil::Date;

use super::{Column, Detail, Header, Layout, format::Cells, spreadsheet, switrs};
use crate::event::{
    Field, Fields, Incident, StationField, ValidationError, ValidationKind,
    time::{self, DateOrder},
};

#[derive(Default)]
pub struct RowFields<'a> {
    pub fields: Fields<'a>,
    pub details: Fields<'a, Detail>,
    pub station: Fields<'a, StationField>,
    /// The day, where the row has a date but no time of day.
    pub date: Option<Date>,
    pub date_order: Option<DateOrder>,
    pub notes: Vec<ValidationError>,
}

impl<'a> RowFields<'a> {
    pub(super) fn of(header: &Header, cells: Cells<'a>) -> Self {
        let mut record = Self::default();
        for (column, cell) in header.columns.iter().zip(cells.iter()) {
            match *column {
                Some(Column::Event(field)) => record.fields.add(field, cell.into()),
                Some(Column::Detail(detail)) => record.details.add(detail, cell.into()),
                Some(Column::Station(field)) => record.station.add(field, cell.into()),
                None => {}
            }
        }
        record
    }

    /// Turns what the layout writes in its own way into our fields.
    pub(super) fn translate(&mut self, layout: Layout, date_order: Option<DateOrder>) {
        self.date_order = date_order;
        match layout {
            Layout::Incidents => self.split_point(),
            Layout::Collisions => switrs::translate_collision(self),
            Layout::Victims => return switrs::repair_case_id(self),
            Layout::Weather => {
                for field in [StationField::Common(Field::Timestamp), StationField::Date] {
                    if let Some(written) = self.station.get(field).and_then(spreadsheet::day_count)
                    {
                        self.station.set(field, written);
                    }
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
        if [Field::Timestamp, Field::StartTime]
            .iter()
            .all(|field| self.fields.get(*field).is_none())
        {
            self.join_date_and_time();
        }
    }

    pub fn incident(self) -> Result<Incident, ValidationError> {
        let mut incident = Incident::read(&self.fields, self.date_order)?;
        incident.notes.extend(self.notes);
        Ok(incident)
    }

    /// GeoJSON and WKT both put the longitude first.
    fn split_point(&mut self) {
        let Some(text) = self.details.get(Detail::Point) else { return };
        let is_point = text.contains('[')
            || text.get(..5).is_some_and(|word| word.eq_ignore_ascii_case("point"));
        let Some((_, inside)) = text.split_once(['[', '(']).filter(|_| is_point) else { return };
        let mut numbers =
            inside.split([',', ']', ')', ' ', '\n', '\r', '\t']).filter(|part| !part.is_empty());
        if let (Some(longitude), Some(latitude)) = (numbers.next(), numbers.next()) {
            self.fields.add(Field::Longitude, longitude.to_owned().into());
            self.fields.add(Field::Latitude, latitude.to_owned().into());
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
