//! Picks a column for each field, and writes the draft's text.

use std::path::Path;

use foldhash::HashSet;

use super::{Columns, levels};
use crate::{
    event::{time, value},
    mapping::{key, point},
    table::{Column, Header, lookalike::Sample},
};

/// A count with one of these words is of some of the people only.
#[rustfmt::skip]
const SUBGROUPS: [&str; 13] = [
    "ped", "cycl", "bike", "motor", "driver", "passenger", "serious", "slight", "minor", "major",
    "incapacit", "grave", "unknown",
];
/// Fields whose column has words, each with the parts of the names that it goes by.
#[rustfmt::skip]
const WORDED: [(&str, &[&str]); 8] = [
    ("city", &["city", "town", "municip"]),
    ("county", &["county", "borough"]),
    ("street", &["street", "roadname", "primaryroad", "onroad"]),
    ("weather_condition", &["weather"]),
    ("lighting", &["light"]),
    ("road_surface", &["surface", "roadcond"]),
    ("collision_type", &["collisiontype", "crashtype", "accidenttype", "manner"]),
    ("cause", &["cause", "contributingfactor"]),
];

pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn distinct<'a>(column: &Sample<'a>) -> Vec<&'a str> {
    let mut seen = HashSet::default();
    column.values.iter().copied().filter(|text| seen.insert(*text)).collect()
}

fn examples(column: &Sample) -> String {
    let shown = distinct(column).into_iter().take(3).map(|text| quoted(&format!("{text:.40}")));
    match Vec::from_iter(shown).join(", ") {
        none if none.is_empty() => "empty".to_owned(),
        some => some,
    }
}

struct Draft<'a> {
    columns: &'a [Sample<'a>],
    with_examples: bool,
    /// The lines above `[fields]`, and those under it.
    settings: String,
    fields: String,
    used: Vec<&'static str>,
}

impl<'a> Draft<'a> {
    /// Finds the column that has our own name for a field, or else the shortest-named that passes a test.
    fn find(&self, field: &str, test: impl Fn(&Sample) -> bool) -> Option<&'a Sample<'a>> {
        let is_own = |column: &Sample| {
            Column::common(&key(column.name)).is_some_and(|it| it.name() == field)
        };
        let passing =
            self.columns.iter().filter(|it| test(it) || (it.values.is_empty() && is_own(it)));
        passing.min_by_key(|column| (column.values.is_empty(), !is_own(column), column.name.len()))
    }

    fn add(&mut self, field: &'static str, column: &Sample) {
        self.used.push(field);
        self.fields += &format!("{field} = {}", quoted(column.name));
        if self.with_examples {
            self.fields += &format!("    # {}", examples(column));
        }
        self.fields.push('\n');
    }

    fn pick(
        &mut self,
        field: &'static str,
        test: impl Fn(&Sample) -> bool,
    ) -> Option<&'a Sample<'a>> {
        let column = self.find(field, test)?;
        self.add(field, column);
        Some(column)
    }

    fn position(&mut self) {
        let latitude = self.find("latitude", |it| it.is_north() && it.is_numbers(-90.0..=90.0));
        let longitude = self.find("longitude", |it| it.is_east() && it.is_numbers(-180.0..=180.0));
        let grid = self.find("x", |it| it.is_east()).zip(self.find("y", |it| it.is_north()));
        let mut needs_crs = false;
        if let Some((latitude, longitude)) = latitude.zip(longitude) {
            self.add("latitude", latitude);
            self.add("longitude", longitude);
        } else if let Some(column) = self.pick("point", |it| it.is_point()) {
            let mut points = column.values.iter().filter_map(|text| point::parse(text));
            let x = points.next().and_then(|point| value::number(point.as_written()[0]));
            needs_crs = x.is_some_and(|x| x.abs() > 180.0);
        } else if let Some((x, y)) = grid {
            self.add("x", x);
            self.add("y", y);
            needs_crs = true;
        }
        if needs_crs {
            self.settings += "# The positions are not degrees. Give the EPSG code of their grid, such as 27700.\n";
            self.settings += "crs = \"?\"\n";
        }
    }

    fn time(&mut self) {
        if self.pick("timestamp", |it| it.is_timestamp()).is_some() {
            return;
        }
        let has_date = self.pick("date", |it| it.is_date()).is_some();
        if !has_date {
            let has_year = self.pick("year", |it| it.is_year()).is_some();
            let has_month = self.pick("month", |it| it.is_month()).is_some();
            if !(has_year && has_month && self.pick("day", |it| it.is_day_of_month()).is_some()) {
                // Numbered weekdays start on different days, so only names are safe to read.
                let is_weekday = |text: &str| value::named(text, &time::WEEKDAYS).is_some();
                self.pick("day_of_week", |it| it.mostly(is_weekday));
            }
        }
        if self.pick("time", |it| it.is_time_of_day()).is_none()
            && self.pick("hour", |it| it.is_hour()).is_some()
        {
            self.pick("minute", |it| it.has_word(&["minute", "min"]) && it.is_numbers(0.0..=59.0));
        }
    }

    /// Adds a vehicle's motion, if the payloads have it. False if they have none.
    fn motion(&mut self) -> bool {
        let is_speed = |it: &Sample| {
            it.has_word(&["speed", "spd", "velocity"]) && !it.has_part(&["wind", "limit"])
        };
        let Some(speed) = self.find("", is_speed) else { return false };
        self.settings += "kind = \"position\"\n";
        self.fields += "# Give the unit: mph, km/h, m/s or knots.\n";
        self.fields += &format!("speed = {{ column = {}, unit = \"?\" }}\n", quoted(speed.name));
        self.pick("heading", |it| it.has_word(&["heading", "course", "bearing", "track"]));
        true
    }

    fn places_and_conditions(&mut self) {
        let is_state = |text: &str| text.parse::<crate::event::State>().is_ok();
        self.pick("state", |it| it.has_word(&["state", "province", "uf"]) && it.mostly(is_state));
        for (field, parts) in WORDED {
            self.pick(field, |it| it.has_part(parts) && it.is_text() && !it.is_date());
        }
        // Any other column that has one of our own names.
        for column in self.columns {
            let own = Column::common(&key(column.name)).map(Column::name);
            let is_settled = |field: &&str| {
                self.used.contains(field)
                    || WORDED.iter().any(|(worded, _)| worded == field)
                    || SETTLED.contains(field)
            };
            if let Some(field) = own.filter(|field| !is_settled(field)) {
                self.add(field, column);
            }
        }
    }
}

/// The fields that are picked by their values, and never by their name alone.
#[rustfmt::skip]
const SETTLED: [&str; 16] = [
    "id", "latitude", "longitude", "point", "timestamp", "date", "time", "year", "month", "hour",
    "day_of_week", "state", "severity", "killed", "injured", "time_estimated",
];

fn is_id(column: &Sample) -> bool {
    let is_named = column.has_word(&["id", "key", "ref", "reference", "number", "no", "index"])
        || column.has_part(&["inckey", "reportno", "caseid"]);
    // A row's number in one export is another row's in the next.
    let is_row_number = ["objectid", "fid", "oid"].contains(&&*key(column.name));
    is_named && !is_row_number && !column.values.is_empty()
}

/// Writes the draft.
pub fn write(
    header: &Header,
    columns: &Columns,
    table: Option<&str>,
    with_examples: bool,
) -> String {
    let samples = columns.samples();
    let mut draft = Draft {
        columns: &samples,
        with_examples,
        settings: table.map(|table| format!("table = {}\n", quoted(table))).unwrap_or_default(),
        fields: String::new(),
        used: Vec::new(),
    };
    // A severity in words says more than its code does.
    let severity = draft
        .find("severity", |it| it.is_severity() && it.is_text())
        .or_else(|| draft.find("severity", |it| it.is_severity() && !it.has_part(&["injuries"])));
    let share_distinct = |it: &Sample| distinct(it).len() as f64 / columns.rows.max(1) as f64;
    let unique_id = draft.find("id", |it| is_id(it) && share_distinct(it) > 0.99);
    let is_per_person = severity.is_some_and(|it| it.has_part(&["casualty", "victim", "person"]));
    let crash_id = draft.find("id", |it| is_id(it) && (0.2..=0.99).contains(&share_distinct(it)));
    let crash_id = crash_id.filter(|_| is_per_person);
    draft.time();
    draft.position();
    if !(header.may_grow && severity.is_none() && draft.motion()) {
        if let Some(id) = crash_id.or(unique_id) {
            draft.add("id", id);
        }
        draft.places_and_conditions();
    }
    let is_whole = |it: &Sample| !it.has_part(&SUBGROUPS) && it.is_numbers(0.0..=255.0);
    let killed = draft.pick("killed", |it| it.is_count_of_killed() && is_whole(it));
    let injured = draft.pick("injured", |it| it.is_count_of_injured() && is_whole(it));

    let levels = |column| levels::table(columns, column, [killed, injured], distinct(column));
    let mut tables = String::new();
    match (severity, crash_id) {
        (Some(column), Some(id)) => {
            draft.settings += "# Each row is one person, and the rows with one id are one crash.\nrows = \"victims\"\n";
            draft.fields += "severity = { from = \"victims\" }\n";
            tables = format!("\n[victims.fields]\ncase_id = {}\n", quoted(id.name));
            if let Some(age) =
                draft.find("", |it| it.has_word(&["age"]) && it.is_numbers(0.0..=125.0))
            {
                tables += &format!("victim_age = {}\n", quoted(age.name));
            }
            if let Some(sex) = draft.find("", |it| it.has_word(&["sex", "gender"]) && it.is_text())
            {
                tables += &format!("victim_sex = {}\n", quoted(sex.name));
            }
            tables += &levels(column).replace("SECTION", "victims.fields.victim_degree_of_injury");
        }
        (Some(column), None) => tables = levels(column).replace("SECTION", "fields.severity"),
        (None, _) if killed.is_some() && injured.is_some() => {
            draft.fields += "severity = { from = \"counts\" }\n";
        }
        (None, _) => {}
    }
    let file = header.source.split(':').next().unwrap_or_default();
    let stem = Path::new(file).file_name().unwrap_or_default().to_string_lossy();
    let name: String = stem.split('.').next().unwrap_or_default().to_lowercase();
    let name = name.replace(|c: char| !c.is_alphanumeric(), "-");
    format!(
        "# A draft, guessed from the names and from {} rows. Each line is: our field = their column.\n\
         # The data set that the file goes into.\nname = {}\n{}\n[fields]\n{}{tables}",
        columns.rows,
        quoted(&format!("{:.64}", name.trim_matches('-'))),
        draft.settings,
        draft.fields
    )
}

/// Lists the columns that a draft does not mention, as comments.
pub fn unread_columns(columns: &Columns, draft: &str) -> String {
    let samples = columns.samples();
    let unread =
        samples.iter().filter(|column| !draft.contains(&format!("= {}", quoted(column.name))));
    let lines: String = unread
        .map(|column| format!("#   {}: {}\n", quoted(column.name), examples(column)))
        .collect();
    if lines.is_empty() { lines } else { format!("\n# These columns are not read:\n{lines}") }
}
