//! A mapping, applied to the columns of one table.

use std::{borrow::Cow, sync::Arc};

use anyhow::Result;
use foldhash::HashMap;

use super::{Column, Detail, Layout, Options, Weather, format::Cells};
use crate::{
    event::{Field, StationField},
    mapping::{Mapping, RowKind, Section, Source, built_in, key},
};

/// The positions of a table's columns, by their [`key`].
#[derive(Clone, Default)]
pub struct Places(HashMap<String, usize>);

impl Places {
    pub fn of(names: &[String]) -> Self {
        // Of two columns with one name, the first counts.
        Self(names.iter().enumerate().rev().map(|(place, name)| (key(name), place)).collect())
    }

    /// Finds the column of a source, which for a path is the column of its first step.
    pub fn find(&self, source: &Source) -> Option<usize> {
        self.find_whole(source).or_else(|| self.0.get(source.steps.first()?).copied())
    }

    /// Finds a column that is the source itself. The reader of JSON has made columns of a feature's
    /// properties and attributes.
    fn find_whole(&self, source: &Source) -> Option<usize> {
        let member = match &source.steps[..] {
            [first, member] if ["properties", "attributes"].contains(&first.as_str()) => {
                Some(member)
            }
            _ => None,
        };
        self.0.get(&source.key).or_else(|| self.0.get(member?)).copied()
    }

    /// Gives a source's text in a row. `cell` gives the text of a column.
    pub fn read<'a>(
        &self,
        source: &Source,
        cell: impl Fn(usize) -> Option<&'a str>,
    ) -> Option<Cow<'a, str>> {
        match self.find_whole(source) {
            Some(place) => cell(place).map(Cow::from),
            None => source.find_in_cell(cell(self.find(source)?)?).map(Cow::from),
        }
    }
}

#[derive(Clone)]
pub struct Mapped {
    pub mapping: Arc<Mapping>,
    /// The mapping's rules for this kind of table, as `--map` has changed them.
    pub section: Section,
    pub layout: Layout,
    places: Places,
    /// The columns that a joined file adds.
    joined: Places,
    /// What each name that the rules can give is.
    targets: HashMap<&'static str, Column>,
}

impl Mapped {
    /// Applies the mapping that the command names, or else the built-in one that fits.
    pub fn find(names: &[String], options: &Options) -> Option<Self> {
        let places = Places::of(names);
        let joined = options.joined.as_ref().map(|file| file.places.clone()).unwrap_or_default();
        let has = |source: &Source| places.find(source).or(joined.find(source)).is_some();
        let has_victims =
            |mapping: &Mapping| mapping.victims.as_ref().is_some_and(|it| it.fits(has));
        let mapping = options.mapping.as_ref().or_else(|| {
            let mut agencies = built_in::AGENCIES.iter();
            let found = agencies.find(|mapping| mapping.main.fits(has) || has_victims(mapping));
            found.filter(|_| options.weather != Weather::Only)
        })?;

        let is_of_victims = |victims: &Section| match mapping.rows {
            RowKind::Victims => options.only_victims,
            RowKind::Crashes => {
                victims.fits(has) && (options.only_victims || !mapping.main.fits(has))
            }
        };
        let (layout, section) = match &mapping.victims {
            Some(victims) if is_of_victims(victims) => (Layout::Victims, victims),
            _ if reads_weather(mapping, options.weather) => (Layout::Weather, &mapping.main),
            _ => (Layout::Incidents, &mapping.main),
        };
        let mut section = section.clone();
        for map in options.map.iter().filter(|map| has(&map.theirs.clone().into())) {
            let field = match (layout, map.ours) {
                (Layout::Weather, _) => map.field.as_deref(),
                (Layout::Victims, Some(Column::Event(Field::Id))) => Some("case_id"),
                (_, ours) => ours.map(Column::name),
            };
            section.remap(&map.theirs, field);
        }
        let made = ["latitude", "longitude", "date", "time", "severity", "killed", "injured"];
        let fields = section.served(has).map(|(field, _)| field).chain(made);
        let targets = fields.filter_map(|field| Some((field, target(field, layout)?))).collect();
        Some(Self { mapping: mapping.clone(), section, layout, places, joined, targets })
    }

    fn has(&self, source: &Source) -> bool {
        self.places.find(source).or(self.joined.find(source)).is_some()
    }

    /// Says what each of the table's columns goes into, and lists all that get a value.
    pub fn columns(&self, count: usize) -> (Vec<Option<Column>>, Vec<Column>) {
        let mut columns = vec![None; count];
        let mut filled = Vec::new();
        for (field, sources) in self.section.served(|source| self.has(source)) {
            let whole = match field {
                "x" => "longitude",
                "y" => "latitude",
                "day" => "date",
                "minute" => "time",
                "seriously_injured" | "slightly_injured" => "injured",
                field => field,
            };
            let column = target(whole, self.layout);
            filled.extend(column);
            for place in sources.iter().filter_map(|source| self.places.find(source)) {
                columns[place] = columns[place].or(column);
            }
        }
        (columns, filled)
    }

    /// Names a column that the mapping reads and the table lacks. A built-in mapping covers several
    /// versions of a layout, so it needs none.
    pub fn first_lacking(&self) -> Option<String> {
        self.section.first_lacking(|source| self.has(source)).filter(|_| !self.mapping.is_built_in)
    }

    pub fn target(&self, field: &str) -> Option<Column> {
        self.targets.get(field).copied()
    }

    /// Gives a source's text in a row of this table.
    pub fn read<'a>(&self, source: &Source, cells: Cells<'a>) -> Option<Cow<'a, str>> {
        self.places.read(source, |place| cells.get(place))
    }
}

fn reads_weather(mapping: &Mapping, weather: Weather) -> bool {
    weather == Weather::Only || mapping.kind.as_deref() == Some("weather")
}

fn target(field: &str, layout: Layout) -> Option<Column> {
    match layout {
        Layout::Incidents | Layout::Collisions => Column::common(&key(field)),
        Layout::Victims => Column::of_victims(&key(field)),
        Layout::Weather => StationField::from_name(field).map(Column::Station),
    }
    .filter(|column| *column != Column::Detail(Detail::TimeEstimated))
}

/// Fails if a mapping has a field that no table has.
pub fn check_fields(mapping: &Mapping, weather: Weather) -> Result<()> {
    if reads_weather(mapping, weather) {
        return mapping
            .check_fields(|field| target(field, Layout::Weather).is_some(), "an observation");
    }
    mapping.check_fields(|field| target(field, Layout::Incidents).is_some(), "a crash")?;
    let Some(victims) = &mapping.victims else { return Ok(()) };
    victims.check_fields(|field| target(field, Layout::Victims).is_some(), "a victim")
}
