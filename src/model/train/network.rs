//! Fits the MLP in Candle.

use anyhow::Result;
use candle_core::{DType, Device, Tensor, Var};
use candle_nn::{AdamW, Optimizer, ParamsAdamW, encoding::one_hot, loss::cross_entropy};
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{Options, Samples, progress};
use crate::model::{
    classifier::{Link, VARIANTS},
    dense::{Dense, Pass},
    mlp::Mlp,
};

/// The architecture of a network, and how fast it learns.
pub struct Shape {
    /// The widths of the hidden layers.
    hidden: &'static [usize],
    link: Link,
    /// The learning rate at the first step. It falls to zero by the last.
    peak_rate: f64,
}

pub const PERCEPTRON: Shape = Shape { hidden: &[128, 64], link: Link::Softmax, peak_rate: 3e-3 };
pub const LOGISTIC_REGRESSION: Shape =
    Shape { hidden: &[], link: Link::OneVsRest, peak_rate: 2e-2 };

const WEIGHT_DECAY: f64 = 0.2;
/// Many rows get fewer epochs, so that no more than these pass in all.
const MAX_PASSED_ROWS: usize = 12_000_000;
const MAX_BATCH: usize = 512;
/// Small data sets get smaller batches, so that an epoch still has this many steps.
const MIN_STEPS: usize = 20;

/// Fits a network. It returns the weights of the epoch that did best on the `stop` rows, or else of
/// the last.
pub fn fit(
    Shape { hidden, link, peak_rate }: Shape,
    fit: &Samples,
    stop: Option<&Samples>,
    options: &Options,
) -> Result<(Mlp, Link)> {
    let has_variants = link == Link::Softmax && !fit.variants.is_empty();
    let (link, outputs) = if has_variants {
        (Link::SoftmaxOfVariants, VARIANTS * fit.classes)
    } else {
        (link, fit.classes)
    };
    let targets = |samples: &Samples| {
        if has_variants { samples.targets_with_variants() } else { samples.targets() }
    };
    let epochs = usize::from(options.epochs).min(MAX_PASSED_ROWS.div_ceil(fit.labels.len()));
    // Candle's own generator cannot be seeded on the CPU.
    let mut random = ChaCha8Rng::seed_from_u64(options.seed);
    let (mlp, variables) = untrained(hidden, outputs, fit, &mut random)?;
    let mut optimizer = AdamW::new(
        variables,
        ParamsAdamW { weight_decay: WEIGHT_DECAY, ..ParamsAdamW::default() },
    )?;

    let mut order: Vec<usize> = (0..fit.labels.len()).collect();
    let batch_size = (order.len() / MIN_STEPS).clamp(1, MAX_BATCH);
    let steps = order.len().div_ceil(batch_size) * epochs;
    let bar = progress(if hidden.is_empty() { "Logistic regression" } else { "MLP" }, steps);
    let stop =
        stop.map(|stop| candle_core::Result::Ok((stop.inputs()?, targets(stop)?))).transpose()?;
    let mut best = snapshot(&mlp)?;
    let mut best_loss = f32::INFINITY;
    let mut step = 0;
    for _ in 0..epochs {
        order.shuffle(&mut random);
        for rows in order.chunks(batch_size) {
            let batch = fit.pick(rows.iter().copied());
            optimizer.set_learning_rate(peak_rate * (1.0 - f64::from(step) / steps as f64));
            optimizer.backward_step(&loss(
                link,
                &mlp.logits(&batch.inputs()?, Pass::Train)?,
                &targets(&batch)?,
            )?)?;
            step += 1;
            bar.inc(1);
        }
        let Some((stop_inputs, stop_targets)) = &stop else { continue };
        let loss = loss(link, &mlp.logits(stop_inputs, Pass::Score)?, stop_targets)?.to_scalar()?;
        tracing::debug!("MLP log loss {loss}");
        if loss < best_loss {
            best = snapshot(&mlp)?;
            best_loss = loss;
        }
    }
    bar.finish();
    Ok((if stop.is_some() { best } else { snapshot(&mlp)? }, link))
}

fn loss(link: Link, logits: &Tensor, targets: &Tensor) -> candle_core::Result<Tensor> {
    if link != Link::OneVsRest {
        return cross_entropy(logits, targets);
    }
    // candle-nn's own binary cross-entropy can give NaN.
    let is_member = one_hot(targets.clone(), logits.dim(1)?, 1f32, 0f32)?;
    let softplus = (logits.relu()? + (logits.abs()?.neg()?.exp()? + 1.0)?.log()?)?;
    (softplus - (logits * is_member)?)?.sum(1)?.mean_all()
}

fn untrained(
    hidden: &[usize],
    outputs: usize,
    samples: &Samples,
    random: &mut ChaCha8Rng,
) -> Result<(Mlp, Vec<Var>)> {
    let mut layers = Vec::new();
    let mut variables = Vec::new();
    let mut inputs = samples.width;
    for outputs in hidden.iter().copied().chain([outputs]) {
        let bound = (1.0 / inputs as f32).sqrt();
        let values = (0..inputs * outputs).map(|_| random.random_range(-bound..bound)).collect();
        let weight = Var::from_vec(values, (inputs, outputs), &Device::Cpu)?;
        let bias = Var::zeros(outputs, DType::F32, &Device::Cpu)?;
        layers.push(Dense { weight: weight.as_tensor().clone(), bias: bias.as_tensor().clone() });
        variables.extend([weight, bias]);
        inputs = outputs;
    }

    let mut sums = vec![(0.0f64, 0.0, 0.0); samples.width];
    for row in samples.values.chunks_exact(samples.width) {
        for ((count, sum, squares), &value) in
            sums.iter_mut().zip(row).filter(|(_, value)| !value.is_nan())
        {
            *count += 1.0;
            *sum += f64::from(value);
            *squares += f64::from(value).powi(2);
        }
    }
    let mean = sums.iter().map(|(count, sum, _)| (sum / count.max(1.0)) as f32);
    let scale =
        sums.iter().map(|(count, sum, squares)| match squares / count - (sum / count).powi(2) {
            variance if variance > 1e-8 => variance.sqrt().recip() as f32,
            _ => 0.0,
        });
    let mlp = Mlp {
        mean: Tensor::from_iter(mean, &Device::Cpu)?,
        scale: Tensor::from_iter(scale, &Device::Cpu)?,
        layers,
    };
    Ok((mlp, variables))
}

/// A copy that the optimizer no longer changes.
fn snapshot(mlp: &Mlp) -> Result<Mlp> {
    let copy = |layer: &Dense| {
        Ok(Dense { weight: layer.weight.detach().copy()?, bias: layer.bias.detach().copy()? })
    };
    Ok(Mlp { layers: mlp.layers.iter().map(copy).collect::<Result<_>>()?, ..mlp.clone() })
}
