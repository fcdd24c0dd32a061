//! Fits a classifier of any kind, for any number of classes.

use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use super::{Learner, Options, Samples, boost, calibrate, network};
use crate::model::classifier::{Classifier, Link, Members};

/// The seconds that fitting each member took.
#[derive(Clone, Copy, Default, Serialize)]
pub struct FitSeconds {
    pub trees: f64,
    pub mlp: f64,
}

/// Fits the trees, the MLP or both. The `stop` rows decide when to stop early; without them, every
/// round and epoch is kept.
pub fn members(
    fit: &Samples,
    stop: Option<&Samples>,
    options: &Options,
) -> Result<(Members, FitSeconds)> {
    let started = Instant::now();
    let trees = match options.learner {
        Learner::Tree | Learner::Forest => Some((boost::shares(fit, options)?, Link::Shares)),
        Learner::Boosted | Learner::Ensemble => Some(boost::one_vs_rest(fit, stop, options)?),
        Learner::Logistic | Learner::Mlp => None,
    };
    let for_trees = started.elapsed().as_secs_f64();
    let shape = match options.learner {
        Learner::Logistic => Some(network::LOGISTIC_REGRESSION),
        Learner::Mlp | Learner::Ensemble => Some(network::PERCEPTRON),
        Learner::Tree | Learner::Forest | Learner::Boosted => None,
    };
    let mlp = shape.map(|shape| network::fit(shape, fit, stop, options));
    let members = Members { trees, mlp: mlp.transpose()? };
    Ok((members, FitSeconds { trees: for_trees, mlp: started.elapsed().as_secs_f64() - for_trees }))
}

/// Makes a classifier whose blend is fitted on rows that the members have not seen.
pub fn calibrated(members: &Members, samples: &Samples) -> Result<Classifier> {
    let mut classifier = Classifier::new(members, samples.width)?;
    classifier.blend =
        calibrate::blend(&classifier.blend, &classifier.member_outputs(&samples.values)?, samples)?;
    Ok(classifier)
}
