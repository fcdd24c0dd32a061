//! The accidents of one spot, and a compact list of such spots.

use super::{Cell, Setting};
use crate::event::{Enriched, PerClass, Severity, State};

/// The accidents of one of the smallest cells, in one setting. A count over 255 is spread over
/// several places.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Place {
    pub cell: Cell,
    pub setting: Setting,
    pub counts: PerClass<u8>,
    pub state: Option<State>,
}

impl Place {
    /// Makes the place of a single accident.
    pub fn of_one(event: &Enriched, severity: Severity) -> Self {
        Self {
            cell: Cell::at(event.position),
            setting: Setting::of(event.hour, event.weekend, event.road)
                .with_notation(event.position),
            counts: severity.scale().per_class(|level| (level == severity).into()),
            state: event.state,
        }
    }
}

/// A place without its counts.
#[derive(Clone, Copy)]
pub struct Site {
    pub cell: Cell,
    setting: Setting,
    state: Option<State>,
}

/// A list of places that keeps just one byte for each level of its scale.
pub struct PlaceList {
    classes: usize,
    pub sites: Vec<Site>,
    /// `classes` counts for each site.
    pub counts: Vec<u8>,
}

impl PlaceList {
    pub fn with_capacity(classes: usize, places: usize) -> Self {
        Self {
            classes,
            sites: Vec::with_capacity(places),
            counts: Vec::with_capacity(places * classes),
        }
    }

    pub fn get(&self, index: usize) -> Place {
        let Site { cell, setting, state } = self.sites[index];
        let counts = &self.counts[index * self.classes..][..self.classes];
        Place { cell, setting, counts: counts.iter().copied().collect(), state }
    }

    pub fn push(&mut self, Place { cell, setting, counts, state }: Place) {
        assert_eq!(counts.len(), self.classes, "a place has one count for each level");
        self.sites.push(Site { cell, setting, state });
        self.counts.extend_from_slice(&counts);
    }

    /// Adds a place's counts to the last place, if both have the same cell and setting and the sums
    /// fit. Returns whether it did.
    fn merge_into_last(&mut self, place: &Place) -> bool {
        let Some(last) = self.sites.last_mut() else { return false };
        let start = self.counts.len() - self.classes;
        let counts = &mut self.counts[start..];
        let fits =
            counts.iter().zip(place.counts).all(|(count, more)| count.checked_add(more).is_some());
        if !fits || last.cell != place.cell || last.setting != place.setting {
            return false;
        }
        for (count, more) in counts.iter_mut().zip(place.counts) {
            *count += more;
        }
        last.state = last.state.or(place.state);
        true
    }

    /// Sorts the places along the curve, and merges those of one cell and setting.
    pub fn sorted_and_merged(self) -> Self {
        let mut order: Vec<u32> = (0..self.sites.len() as u32).collect();
        order.sort_by_cached_key(|index| {
            let site = self.sites[*index as usize];
            (site.cell.key(), site.setting)
        });
        let mut merged = Self::with_capacity(self.classes, order.len());
        for index in order {
            let place = self.get(index as usize);
            if !merged.merge_into_last(&place) {
                merged.push(place);
            }
        }
        merged.sites.shrink_to_fit();
        merged.counts.shrink_to_fit();
        merged
    }
}
