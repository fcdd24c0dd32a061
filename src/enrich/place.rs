//! The accidents of one spot, and a compact list of such spots.

use std::ops::Range;

use bytes::Bytes;

use super::{Cell, Setting};
use crate::event::{Enriched, MAX_CLASSES, PerClass, Scale, Severity, State};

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

    /// Moves the place to the middle of its square of 2^`grid` cells, and drops its setting, so that
    /// more accidents share a place. With 0 it stays as it is.
    pub fn coarsened(self, grid: u32) -> Self {
        if grid == 0 {
            return self;
        }
        let middle = |index: u32| index >> grid << grid | 1 << (grid - 1);
        let cell = Cell { column: middle(self.cell.column), row: middle(self.cell.row) };
        Self { cell, setting: Setting::default(), ..self }
    }

    /// The order of a [`PlaceList`].
    fn order(&self) -> (u64, Setting) {
        (self.cell.key(), self.setting)
    }

    /// Gives the place with another's accidents too, if both have the same cell and setting and the sums fit.
    fn merged_with(mut self, other: &Self) -> Option<Self> {
        if self.cell != other.cell || self.setting != other.setting {
            return None;
        }
        for (count, more) in self.counts.iter_mut().zip(other.counts) {
            *count = count.checked_add(more)?;
        }
        Some(Self { state: self.state.or(other.state), ..self })
    }
}

/// Places as the arrays of a bundle, so that they are used where they are: for the starter bundle, in
/// the mapped program file. Each array has an item for each place, and numbers are little-endian.
#[derive(Clone)]
pub struct PlaceList {
    pub classes: usize,
    /// Four bytes each.
    pub columns: Bytes,
    pub rows: Bytes,
    pub settings: Bytes,
    /// `classes` bytes each.
    pub counts: Bytes,
    /// Two letters each, or zeros.
    pub states: Bytes,
}

impl PlaceList {
    /// Sorts places along the curve, and merges those of one cell and setting.
    pub fn new(scale: Scale, places: impl IntoIterator<Item = Place>) -> Self {
        let classes = scale.classes();
        let mut places: Vec<Place> = places.into_iter().collect();
        assert!(
            places.iter().all(|it| it.counts.len() == classes),
            "a place has one count for each level"
        );
        places.sort_by_cached_key(Place::order);
        places.dedup_by(|later, earlier| {
            earlier.merged_with(later).map(|both| *earlier = both).is_some()
        });
        let places = places.iter();
        Self {
            classes,
            columns: places.clone().flat_map(|place| place.cell.column.to_le_bytes()).collect(),
            rows: places.clone().flat_map(|place| place.cell.row.to_le_bytes()).collect(),
            settings: places.clone().map(|place| place.setting.0).collect(),
            counts: places.clone().flat_map(|place| place.counts).collect(),
            states: places.flat_map(|place| place.state.map_or([0; 2], State::code)).collect(),
        }
    }

    /// Whether the places are as [`Self::new`] leaves them.
    pub fn is_sorted_and_merged(&self) -> bool {
        let orders =
            (0..self.len()).map(|index| (self.cell(index).key(), self.setting(index), index));
        orders.is_sorted_by(|one, next| {
            let is_merged = || self.get(one.2).merged_with(&self.get(next.2)).is_none();
            (one.0, one.1) < (next.0, next.1) || ((one.0, one.1) == (next.0, next.1) && is_merged())
        })
    }

    pub fn len(&self) -> usize {
        self.settings.len()
    }

    pub fn columns(&self) -> &[[u8; 4]] {
        self.columns.as_chunks().0
    }

    pub fn rows(&self) -> &[[u8; 4]] {
        self.rows.as_chunks().0
    }

    pub fn cell(&self, index: usize) -> Cell {
        Cell {
            column: u32::from_le_bytes(self.columns()[index]),
            row: u32::from_le_bytes(self.rows()[index]),
        }
    }

    pub fn setting(&self, index: usize) -> Setting {
        Setting(self.settings[index])
    }

    pub fn counts(&self, index: usize) -> &[u8] {
        &self.counts[index * self.classes..][..self.classes]
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Place {
        let own = self.counts(index);
        let counts: [u8; MAX_CLASSES] =
            std::array::from_fn(|class| own.get(class).copied().unwrap_or(0));
        Place {
            cell: self.cell(index),
            setting: self.setting(index),
            counts: PerClass::from_array_len(counts, self.classes),
            state: State::from_code(self.states.as_chunks().0[index]),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Place> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Finds the first place in a range that is at this key of the curve or after it.
    pub fn first_from(&self, key: u64, Range { mut start, mut end }: Range<usize>) -> usize {
        while start < end {
            let middle = start.midpoint(end);
            if self.cell(middle).key() < key {
                start = middle + 1;
            } else {
                end = middle;
            }
        }
        start
    }
}
