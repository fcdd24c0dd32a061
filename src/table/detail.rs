//! The columns that only files have, beside the fields of an incident.

/// How a collision came about.
pub const CATEGORIES: [&str; 6] =
    ["lighting", "road_surface", "road_type", "collision_type", "cause", "primary_factor"];

/// Who was in it.
pub const COUNTS: [&str; 9] = [
    "parties",
    "killed",
    "injured",
    "pedestrians_killed",
    "pedestrians_injured",
    "cyclists_killed",
    "cyclists_injured",
    "motorcyclists_killed",
    "motorcyclists_injured",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// With `Time`, a timestamp in two columns.
    Date,
    Time,
    /// For rows that have no date.
    Year,
    /// A position in one column, as GeoJSON or WKT.
    Point,
    /// Our export's mark on a time that was estimated.
    TimeEstimated,
    /// An index into [`CATEGORIES`].
    Category(usize),
    /// An index into [`COUNTS`].
    Count(usize),

    /// The position that TIMS has geocoded.
    PointX,
    PointY,
    /// Two digits for the county, and two for the city.
    PlaceCode,
    StateHighway,

    /// The id that history gave a victim.
    VictimId,
    /// What tells the victims of one file apart.
    VictimNumber,
    Party,
    Role,
    Sex,
    Age,
    Injury,
    SafetyEquipment(usize),
    RoadUser,
}

impl Detail {
    pub const KILLED: Self = Self::Count(1);
    pub const INJURED: Self = Self::Count(2);

    /// The counts of people who were killed or injured.
    pub fn casualties() -> impl Iterator<Item = Self> {
        (1..COUNTS.len()).map(Self::Count)
    }

    /// The details that any layout may have, under their own names.
    pub fn common() -> impl Iterator<Item = Self> {
        [Self::Date, Self::Time, Self::Year, Self::Point, Self::TimeEstimated]
            .into_iter()
            .chain((0..CATEGORIES.len()).map(Self::Category))
            .chain((0..COUNTS.len()).map(Self::Count))
    }

    /// The details of a victim, under their own names.
    pub const OF_VICTIMS: [Self; 7] = [
        Self::VictimId,
        Self::Party,
        Self::Role,
        Self::Sex,
        Self::Age,
        Self::Injury,
        Self::RoadUser,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Date => "date",
            Self::Time => "time",
            Self::Year => "year",
            Self::Point => "point",
            Self::TimeEstimated => "time_estimated",
            Self::Category(index) => CATEGORIES[index],
            Self::Count(index) => COUNTS[index],
            Self::PointX => "longitude",
            Self::PointY => "latitude",
            Self::PlaceCode => "county",
            Self::StateHighway => "road_type",
            Self::VictimId | Self::VictimNumber => "victim_id",
            Self::Party => "party_number",
            Self::Role => "victim_role",
            Self::Sex => "victim_sex",
            Self::Age => "victim_age",
            Self::Injury => "victim_degree_of_injury",
            Self::SafetyEquipment(_) | Self::RoadUser => "road_user",
        }
    }
}
