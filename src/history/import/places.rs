//! Fills in what a row does not say about its place, from the other rows of its table.

use foldhash::HashSet;

use crate::{
    event::{Position, State, ValidationError, ValidationKind},
    history::accident::Accident,
};

#[derive(Default)]
pub struct TablePlaces {
    /// The states that rows have named.
    states: HashSet<State>,
    /// The latest position, whose time zone stands in for a row that has none.
    pub latest: Option<Position>,
}

impl TablePlaces {
    /// Gives an accident without a state that of the nearest known place. It gets none if its row has
    /// a state that could not be read, or if the table names only other states.
    pub fn fill(&mut self, accident: &mut Accident, state_at: &dyn Fn(Position) -> Option<State>) {
        let incident = &mut accident.incident;
        self.latest = incident.position.or(self.latest);
        if let Some(state) = incident.state {
            self.states.insert(state);
            return;
        }
        if incident.notes.iter().any(|note| note.field == "state") {
            return;
        }
        let guess = incident.position.and_then(state_at);
        incident.state =
            guess.filter(|state| self.states.is_empty() || self.states.contains(state));
        if let Some(state) = incident.state {
            let note = ValidationError::new(
                "state",
                format_args!("is {state}, as at the nearest known place"),
            );
            incident.notes.push(note.of_kind(ValidationKind::Filled));
        }
    }
}
