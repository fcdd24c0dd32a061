//! Groups wrong predictions, and says in words what sets each group apart.

use std::{cmp::Reverse, collections::BTreeMap};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Subject, k_means};
use crate::event::Seq;

/// Unless a number is asked for, there is a cluster for this many mistakes, up to a maximum.
const MISTAKES_PER_CLUSTER: usize = 10;
const MAX_DEFAULT_CLUSTERS: usize = 5;
/// A description names a feature if the cluster is this many standard deviations from the mean.
const NOTABLE_DEVIATIONS: f64 = 0.5;
const MAX_NAMED_FEATURES: usize = 3;
const MAX_EXAMPLES: usize = 5;

/// The running sums that give a feature's mean and variance.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Moments {
    count: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    /// Adds a value, if it is known. A weight of -1 takes it back.
    pub fn add(&mut self, value: Option<f32>, weight: f64) {
        if let Some(value) = value.map(f64::from) {
            self.count += weight;
            self.sum += weight * value;
            self.squares += weight * value * value;
        }
    }

    fn mean(&self) -> Option<f64> {
        (self.count >= 1.0).then(|| self.sum / self.count)
    }

    /// How many standard deviations a value is above the mean. It is 0 for a missing value, and
    /// for a feature that never varies.
    fn standardise(&self, value: Option<f32>) -> f64 {
        let Some((value, mean)) = value.zip(self.mean()) else { return 0.0 };
        let variance = self.squares / self.count - mean * mean;
        if variance > 1e-7 { (f64::from(value) - mean) / variance.sqrt() } else { 0.0 }
    }
}

/// A wrong prediction.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mistake {
    pub seq: Seq,
    pub truth: usize,
    pub predicted: usize,
    /// A value for each of the subject's cluster features.
    #[serde(rename = "traits")]
    pub features: Vec<Option<f32>>,
}

/// The newest wrong predictions of one subject.
pub struct Mistakes {
    pub(super) subject: Subject,
    /// The moments of each feature, over the right predictions too.
    pub(super) moments: Vec<Moments>,
    /// The newest is last.
    pub list: Vec<Mistake>,
}

/// A group of wrong predictions that were made in similar conditions.
#[derive(Serialize, ToSchema)]
pub struct Cluster {
    size: usize,
    /// Its part of all wrong predictions, from 0 to 1.
    share: f64,
    description: String,
    /// The mean of each feature, in its own unit.
    #[schema(value_type = BTreeMap<String, Option<f64>>)]
    centre: BTreeMap<&'static str, Option<f64>>,
    /// The `seq` of its newest predictions.
    #[schema(value_type = Vec<u64>)]
    examples: Vec<Seq>,
}

impl Mistakes {
    /// Groups the mistakes into at most `wanted` clusters, the largest first. The same mistakes
    /// always give the same clusters.
    pub fn clusters(&self, wanted: Option<usize>) -> Vec<Cluster> {
        let points: Vec<_> = self.list.iter().map(|mistake| self.standardise(mistake)).collect();
        let by_default = (points.len() / MISTAKES_PER_CLUSTER).clamp(1, MAX_DEFAULT_CLUSTERS);
        let centres = k_means::centres(&points, wanted.unwrap_or(by_default));

        let mut members = vec![Vec::new(); centres.len()];
        for (point, mistake) in points.iter().zip(&self.list) {
            members[k_means::nearest(&centres, point).index].push(mistake);
        }
        let mut clusters: Vec<_> = centres
            .iter()
            .zip(members)
            .filter(|(_, members)| !members.is_empty())
            .map(|(centre, members)| self.cluster(centre, &members))
            .collect();
        clusters.sort_by_key(|cluster| Reverse(cluster.size));
        clusters
    }

    fn standardise(&self, mistake: &Mistake) -> k_means::Point {
        let values = self.moments.iter().zip(&mistake.features);
        values.map(|(moments, value)| moments.standardise(*value)).collect()
    }

    /// Summarises the mistakes around one centre, which is in standard deviations.
    fn cluster(&self, centre: &[f64], members: &[&Mistake]) -> Cluster {
        let features = self.subject.features();
        let means: Vec<_> = (0..features.len()).map(|index| mean_of(members, index)).collect();
        let size = members.len();
        let conditions = self.conditions(centre, &means);
        let commonest_error = self.commonest_error(members);
        Cluster {
            size,
            share: size as f64 / self.list.len() as f64,
            description: format!("{size} wrong {conditions}. {commonest_error}"),
            centre: features.iter().map(|feature| feature.name).zip(means).collect(),
            examples: members.iter().rev().take(MAX_EXAMPLES).map(|mistake| mistake.seq).collect(),
        }
    }

    /// Names the features in which a cluster differs most from all predictions.
    fn conditions(&self, centre: &[f64], means: &[Option<f64>]) -> String {
        let features = self.subject.features();
        let mut notable: Vec<usize> = (0..features.len())
            .filter(|index| centre[*index].abs() >= NOTABLE_DEVIATIONS)
            .collect();
        if notable.is_empty() {
            return "in ordinary conditions".to_owned();
        }
        notable.sort_by(|one, other| centre[*other].abs().total_cmp(&centre[*one].abs()));
        let phrase = |index: usize| {
            features[index].phrase(means[index].unwrap_or_default(), centre[index] > 0.0)
        };
        notable.into_iter().take(MAX_NAMED_FEATURES).map(phrase).collect::<Vec<_>>().join(", ")
    }

    /// Says which two classes a cluster confuses most often.
    fn commonest_error(&self, members: &[&Mistake]) -> String {
        let mut counts = BTreeMap::<_, usize>::new();
        for mistake in members {
            *counts.entry((mistake.predicted, mistake.truth)).or_default() += 1;
        }
        let commonest = counts.into_iter().max_by_key(|(_, count)| *count);
        let ((predicted, truth), count) = commonest.expect("a cluster has members");
        let predicted = self.subject.class_name(predicted);
        let truth = self.subject.class_name(truth);
        format!("In {count} of them the model said {predicted} and it was {truth}.")
    }
}

/// The mean of one feature, over the mistakes that have it.
fn mean_of(mistakes: &[&Mistake], feature: usize) -> Option<f64> {
    let mut moments = Moments::default();
    for mistake in mistakes {
        moments.add(mistake.features[feature], 1.0);
    }
    moments.mean()
}
