//! Plays a file's rows to a learner as a node would get them, for `evaluate --learn`.

use std::{collections::VecDeque, num::NonZeroUsize};

use clap::builder::BoolishValueParser;

use crate::{
    event::{Prediction, Score, Severity},
    learning::{Label, Learner},
    model::Model,
};

/// This many events are scored, and then their outcomes follow.
const BATCH: usize = 100;

#[derive(clap::Args)]
#[command(next_help_heading = "Learning")]
pub struct LearnArgs {
    /// Learn as `serve --learn` does, in order of time, with each hundred outcomes after their events
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub learn: bool,
    /// Let each outcome arrive this many events later still
    #[arg(long, value_name = "EVENTS", default_value_t = 0, requires = "learn")]
    outcome_delay: usize,
    /// Give only one event in so many an outcome
    #[arg(long, value_name = "N", default_value = "1", requires = "learn")]
    outcome_every: NonZeroUsize,
}

/// A learner, and the events whose outcomes it has yet to get.
pub struct Player<'a> {
    args: &'a LearnArgs,
    model: &'a Model,
    learner: Learner,
    /// Each with its number among the events.
    waiting: VecDeque<(usize, Prediction, Severity)>,
    events: usize,
}

impl<'a> Player<'a> {
    pub fn new(args: &'a LearnArgs, model: &'a Model) -> Self {
        Self {
            args,
            model,
            learner: Learner::new(model, false),
            waiting: VecDeque::new(),
            events: 0,
        }
    }

    /// Takes the bundle's prediction for the next event, and gives the score that a node would publish.
    pub fn play(&mut self, mut prediction: Prediction, truth: Severity) -> Score {
        if self.events.is_multiple_of(BATCH) {
            let due = self.events.saturating_sub(self.args.outcome_delay);
            while let Some((_, prediction, level)) =
                self.waiting.pop_front_if(|(number, ..)| *number < due)
            {
                let label = Label {
                    level,
                    previous: None,
                    sender: &prediction.device,
                    received_at: Default::default(),
                };
                self.learner.learn(&prediction, label);
            }
        }
        self.learner.adapt(&mut prediction, self.model);
        let forecast = prediction.forecast(self.model.scale()).expect("the model has scored it");
        let score = Score { severity: forecast.level, probabilities: forecast.probabilities };
        if self.events.is_multiple_of(self.args.outcome_every.get()) {
            self.waiting.push_back((self.events, prediction, truth));
        }
        self.events += 1;
        score
    }
}
