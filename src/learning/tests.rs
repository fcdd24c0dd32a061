use std::path::Path;

use serde_json::json;

use super::{
    Label, Learner,
    areas::MAX_AREAS,
    curve::Curve,
    devices::{Devices, MAX_DEVICES},
    file::{Saved, State},
};
use crate::{
    event::{Name, Plain, Prediction, Scale, Seq},
    model::{Decision, Model},
    testing,
};

fn fixture(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

fn model() -> Model {
    Model::open(Some(&fixture("bundle-v2")), Scale::Delay, Decision::Tuned).unwrap()
}

/// A prediction of this model, at a place that depends on the number.
fn prediction(model: &Model, number: usize) -> Prediction {
    let [row, column] = [number / 200, number % 200].map(|step| step as f64 / 10.0);
    let event = json!({"id": number, "latitude": 25.0 + row, "longitude": -110.0 + column});
    let mut prediction = testing::prediction(event, testing::start());
    prediction.model = model.id().to_owned();
    prediction.plain = Some(Plain {
        probabilities: prediction.probabilities,
        members: vec![0; 8],
        set_aside: None,
    });
    prediction
}

fn learner_after(model: &Model, outcomes: usize) -> Learner {
    let mut learner = Learner::new(model, false);
    for number in 0..outcomes {
        let prediction = prediction(model, number);
        let level = Scale::Delay.level(if number % 3 == 0 { 2 } else { 1 }).unwrap();
        let received_at = testing::start();
        learner.learn(
            &prediction,
            Label { level, previous: None, sender: &prediction.device, received_at },
        );
    }
    learner
}

#[test]
fn the_state_stays_bounded_however_many_places_have_outcomes() {
    // Each of these outcomes brings five new squares.
    let learner = learner_after(&model(), MAX_AREAS / 4);
    assert!((MAX_AREAS / 2..=MAX_AREAS).contains(&learner.layer.areas.0.len()));
    let mut state = State::new("log", Seq(0), Seq(0));
    state.learners.push(learner);
    assert!(state.to_bytes().unwrap().len() < 11_000_000);
}

#[test]
fn the_devices_and_the_curve_stay_bounded() {
    let mut devices = Devices::default();
    for number in 0..3 * MAX_DEVICES {
        assert!(!devices.judge(&Name::lossy(&number.to_string()), 100.0));
    }
    assert!((MAX_DEVICES / 2..=MAX_DEVICES).contains(&devices.not_believed().count()));

    let mut curve = Curve::default();
    (0..500_000).for_each(|_| curve.add(testing::start(), 0.5, 0.25));
    let points = json!(curve.0);
    assert_eq!(curve.0.len(), 100);
    assert_eq!([&points[0]["plain"], &points[0]["published"]], [0.5, 0.25]);
}

#[test]
fn a_state_of_version_1_still_adapts_as_it_did() {
    let model = model();
    let dir = tempfile::tempdir().unwrap();
    let packed = std::fs::File::open(fixture("learning-v1.bin.gz")).unwrap();
    let mut file = std::fs::File::create(dir.path().join("state")).unwrap();
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut file).unwrap();
    let Saved::Whole(state) = State::read(&dir.path().join("state")).unwrap() else {
        panic!("the fixture does not open");
    };
    let [mut known, mut new] = [3, 3].map(|number| prediction(&model, number));
    new.id = "new".to_owned();
    for prediction in [&mut known, &mut new] {
        state.learners[0].adapt(prediction, &model);
    }
    assert!(!known.adapted, "its own label is among what has been learnt");
    let then = [0.011902, 0.601422, 0.374774, 0.011902];
    let is_close = new.probabilities.iter().zip(then).all(|(now, then)| (now - then).abs() < 1e-5);
    assert!(is_close, "{:?}", new.probabilities);
}
