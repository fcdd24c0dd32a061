//! Someone who was in a collision, hurt or not.

use super::accident::{Word, mapped_word, whole, word};
use crate::{
    event::{Field, Severity, ValidationError, ValidationKind, value},
    mapping::injury,
    table::{Detail, RowFields, switrs},
};

/// Those with no car around them, in the order of a collision's counts.
pub const ROAD_USERS: [&str; 3] = ["pedestrian", "cyclist", "motorcyclist"];
/// The column that says whether a victim's collision has counts of road users.
pub const HAS_COUNTS: &str = "collision_has_counts";

const MAX_AGE: i32 = 125;
const MAX_PARTIES: i32 = 999;
const UNKNOWN_AGES: [f64; 2] = [998.0, 999.0];

/// Gives the word for a victim whose injury would give a crash this level.
pub fn degree(level: Severity) -> &'static str {
    switrs::INJURY.words().nth(level.index()).unwrap_or(level.label())
}

pub struct Victim {
    /// Given by the import, as no layout has an id that the others share.
    pub id: Option<String>,
    pub case_id: String,
    /// The file's own number, if it has one.
    pub number: Option<String>,
    pub party: Option<i32>,
    pub role: Option<Word>,
    pub sex: Option<Word>,
    pub age: Option<i32>,
    pub injury: Option<&'static str>,
    pub road_user: Option<&'static str>,
    pub notes: Vec<ValidationError>,
}

impl Victim {
    pub fn read(
        RowFields { fields, details, mut notes, is_mapped, .. }: RowFields,
    ) -> Result<Self, ValidationError> {
        let Some(case_id) = fields.get(Field::Id) else {
            return Err(notes
                .pop()
                .unwrap_or_else(|| ValidationError::new("case_id", "is missing")));
        };
        let mut category = |detail: Detail, codes| {
            let text = details.get(detail)?;
            Some(if is_mapped && value::number(text).is_some() {
                mapped_word(codes, text)
            } else {
                word(codes, detail.name(), text, &mut notes)
            })
        };
        let role = category(Detail::Role, switrs::ROLE);
        let sex = category(Detail::Sex, switrs::SEX);
        let injury = details.get(Detail::Injury).and_then(|text| {
            let coded = switrs::INJURY.word(text).filter(|_| !is_mapped);
            let injury = coded.or_else(|| injury::level_of_words(text).map(degree));
            if injury.is_none() && !injury::says_unknown(text) {
                let note = ValidationError::of_value(
                    Detail::Injury.name(),
                    text,
                    "is not a degree of injury, so it counts as missing",
                );
                notes.push(note.of_kind(ValidationKind::OutsideCategory));
            }
            injury
        });
        let age = details
            .get(Detail::Age)
            .filter(|text| !value::number(text).is_some_and(|age| UNKNOWN_AGES.contains(&age)));
        let has_helmet_entry = [1, 2]
            .iter()
            .filter_map(|entry| details.get(Detail::SafetyEquipment(*entry)))
            .any(switrs::mentions_helmet);
        let road_user = match role.as_deref() {
            Some("pedestrian") => Some("pedestrian"),
            Some("bicyclist") => Some("cyclist"),
            Some("driver" | "passenger") if has_helmet_entry => Some("motorcyclist"),
            _ => details.get(Detail::RoadUser),
        };
        Ok(Self {
            id: details.get(Detail::VictimId).map(str::to_owned),
            case_id: case_id.to_owned(),
            number: details.get(Detail::VictimNumber).map(str::to_owned),
            party: details
                .get(Detail::Party)
                .and_then(|text| whole(Detail::Party.name(), text, MAX_PARTIES, &mut notes)),
            age: age.and_then(|text| whole(Detail::Age.name(), text, MAX_AGE, &mut notes)),
            road_user: ROAD_USERS.into_iter().find(|name| Some(*name) == road_user),
            role,
            sex,
            injury,
            notes,
        })
    }
}
