use serde_json::json;

use super::*;
use crate::{
    enrich::enrich,
    event::{Forecast, Incident, Scale, Severity, payload},
    hotspot::Hotspots,
    model::{Decision, DriftWindow, Model, drift::EventBins, evaluation},
};

/// An accident in one of several towns, each of which has only accidents of one level.
fn incident(level: Severity, number: usize) -> Incident {
    let event = json!({
        "lat": 35.0 + level.index() as f64 + (number % 20) as f64 * 1e-5,
        "lon": -84.0,
        "hour": number % 24,
        "day_of_week": 1 + number % 7,
        "month": 1 + number % 12,
    });
    payload::split(event.to_string().into())
        .next()
        .unwrap()
        .decode(crate::testing::start())
        .unwrap()
}

fn examples_on(scale: Scale) -> Vec<Example> {
    let of_level =
        |level| (0..120).map(move |number| Example::new(incident(level, number), level, None));
    scale.levels().flat_map(of_level).collect()
}

#[test]
fn a_bundle_on_the_injury_scale_is_trained_stored_scored_evaluated_and_explained() -> Result<()> {
    let scale = Scale::Injury;
    let dir = tempfile::tempdir()?;
    let options =
        Options { rounds: 5, depth: 2, learning_rate: 0.5, epochs: 2, ..Options::default() };
    let report = train(examples_on(scale), &options, &Search::default(), None, dir.path())?;
    assert_eq!(report.held_out.classes.len(), 5);

    let model = Model::open(Some(dir.path()), scale, Decision::Likeliest)?;
    assert_eq!(model.id(), report.model);
    let mut rows = Vec::new();
    let mut drift = DriftWindow::default();
    for level in scale.levels() {
        let prepared = model.prepare(enrich(incident(level, 0), jiff::Timestamp::UNIX_EPOCH));
        let score = model.score([&prepared])[0];
        assert_eq!(score.severity, level);
        assert_eq!(score.probabilities.len(), 5);
        assert!((score.probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-9);

        let probabilities = score.probabilities;
        let forecast =
            Forecast { model: model.id(), level, probabilities, plain: None, adapted: false };
        let explanation = model.explain(&prepared, forecast).unwrap();
        let added: f64 = explanation.contributions.iter().map(|input| input.contribution).sum();
        assert!((explanation.baseline + added - probabilities[3] - probabilities[4]).abs() < 1e-4);
        assert!(explanation.reasons[0].contains("a severe or fatal injury"));
        for _ in 0..20 {
            drift.add(&EventBins::of(&model, &prepared, score).unwrap());
        }
        rows.push((level, score));
    }
    assert_eq!(Evaluation::of(scale, &rows).accuracy, 1.0);
    let baseline = evaluation::baseline(scale, model.priors.places.shares());
    assert_eq!(Evaluation::of_constant(&rows, baseline).accuracy, 0.2);
    assert!(drift.report(&model).unwrap().predictions.is_some());

    let hotspots = serde_json::to_value(Hotspots::find(&model.priors.places, 1.0)?.geojson(1))?;
    assert_eq!(hotspots["scale"], "injury");
    assert_eq!(hotspots["features"][0]["properties"]["severity_breakdown"]["fatal"], 120);

    // A node opens its bundles this way.
    let refused = Model::open(Some(dir.path()), Scale::Delay, Decision::Tuned).err().unwrap();
    assert!(format!("{refused:#}").contains("it predicts on the injury scale"), "{refused:#}");
    Ok(())
}

#[test]
fn rows_on_two_scales_are_refused() {
    let mut rows = examples_on(Scale::Delay);
    rows.extend(examples_on(Scale::Injury));
    assert!(examples::check(&Vec::from_iter(&rows)).is_err());
}

#[cfg(feature = "starter-model")]
#[test]
fn a_released_delay_bundle_is_written_back_byte_for_byte() -> Result<()> {
    let dir = tempfile::tempdir()?;
    crate::model::choice::starter(Scale::Delay)?.0.write(dir.path(), crate::model::KIND)?;
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("models/severity");
    for name in ["bundle.json", "model.safetensors"] {
        assert!(
            std::fs::read(dir.path().join(name))? == std::fs::read(released.join(name))?,
            "{name}"
        );
    }
    Ok(())
}
