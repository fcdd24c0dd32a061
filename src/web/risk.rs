//! Routes about where and when the road is dangerous.

use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{
    App,
    events::Body,
    query::Query,
    reply::{self, ApiError, ApiResult},
};
use crate::{
    enrich::enrich,
    event::{Field, Fields, Incident, Position, ValidationError, value},
    vehicle::danger::{self, Danger},
};

const DEFAULT_HOTSPOTS: usize = 500;
const MAX_HOTSPOTS: usize = 20_000;
/// A route is looked at in steps of about half a hotspot's cell, or in longer ones if it is very long.
const STEP_METRES: f64 = 200.0;
const MAX_STEPS: usize = 2000;

pub async fn hotspots(app: Arc<App>, query: Query) -> ApiResult {
    let limit = query.limit_up_to(DEFAULT_HOTSPOTS, MAX_HOTSPOTS)?;
    #[cfg(feature = "history")]
    if let Some(found) = super::history::hotspots(app.clone(), &query).await? {
        return reply::json(&found.geojson(limit));
    }
    let current = app.tracker.hotspots().clone();
    let _turn = app.slow_requests.acquire().await;
    reply::off_thread(move || reply::json(&current.up_to_date()?.geojson(limit))).await
}

pub async fn vehicles(app: Arc<App>, _: Query) -> ApiResult {
    reply::json(&app.tracker.shown().await)
}

/// The query may give any field of an incident, such as a time or the weather.
fn circumstances(query: &Query) -> Fields<'_> {
    let mut fields = Fields::default();
    query
        .0
        .iter()
        .filter_map(|(name, text)| Some((Field::from_name(name)?, text)))
        .for_each(|(field, text)| fields.add(field, text.into()));
    fields
}

pub async fn point(app: Arc<App>, query: Query) -> ApiResult {
    let fields = circumstances(&query);
    reply::json(&assess(&app, vec![Position::read(&fields)?], &fields).await?[0])
}

pub async fn route(app: Arc<App>, query: Query, body: Body) -> ApiResult {
    let (body, _permit) = body.read(&app).await?;
    let (steps, metres) = steps(&corners(&body)?);
    let dangers =
        assess(&app, steps.iter().map(|(position, _)| *position).collect(), &circumstances(&query))
            .await?;
    let worst = dangers
        .iter()
        .max_by(|one, other| one.danger.total_cmp(&other.danger))
        .expect("a route has a point");
    let along = |(danger, (_, metres)): (&Danger, &(Position, f64))| {
        let mut point = json!(danger);
        point["along_metres"] = metres.round().into();
        point
    };
    reply::json(&json!({
        "danger": worst.danger,
        "level": worst.level,
        "reasons": worst.reasons,
        "mean_danger": (dangers.iter().map(|point| point.danger).sum::<f64>() / dangers.len() as f64 * 1e4).round() / 1e4,
        "length_metres": metres.round(),
        "points": dangers.iter().zip(&steps).map(along).collect::<Vec<_>>(),
    }))
}

async fn assess(
    app: &Arc<App>,
    positions: Vec<Position>,
    fields: &Fields<'_>,
) -> Result<Vec<Danger>, ApiError> {
    let (now, incident) = (Timestamp::now(), Incident::read_at(positions[0], fields, None)?);
    if let Some(note) = incident.notes.first() {
        return Err(note.clone().into());
    }
    app.weather.wait_for(vec![&enrich(incident.clone(), now)], now).await;
    let (own, _turn) = (app.clone(), app.slow_requests.acquire().await);
    let (hotspots, scored) = reply::off_thread(move || {
        let model = &own.models.current().main.model;
        let score = |position| {
            let mut event = enrich(Incident { position, ..incident.clone() }, now);
            own.weather.state.fill(&mut event, now);
            let prepared = model.prepare(event);
            (model.score([&prepared])[0], prepared.event)
        };
        Ok((
            own.tracker.hotspots().up_to_date()?,
            positions.into_iter().map(score).collect::<Vec<_>>(),
        ))
    })
    .await?;
    let mut dangers = Vec::new();
    // A few at a time, as positions wait for the same state.
    for scored in scored.chunks(64) {
        let state = app.tracker.state(now).await;
        dangers.extend(scored.iter().map(|(score, event)| {
            danger::assess(event, *score, &hotspots, &state.incidents, event.instant.unwrap_or(now))
        }));
    }
    Ok(dangers)
}

/// From a GeoJSON LineString, alone or as a feature, or from objects with a latitude and a longitude.
fn corners(body: &[u8]) -> Result<Vec<Position>, ValidationError> {
    let not_a_route = || {
        ValidationError::new(
            "route",
            "must be a GeoJSON LineString, or an array of objects with latitude and longitude",
        )
    };
    let json: Value =
        serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body))
            .map_err(|_| not_a_route())?;
    let lists = [
        "",
        "/route",
        "/points",
        "/coordinates",
        "/route/coordinates",
        "/geometry/coordinates",
        "/features/0/geometry/coordinates",
    ];
    let (pointer, list) = lists
        .iter()
        .find_map(|pointer| Some((pointer, json.pointer(pointer)?.as_array()?)))
        .ok_or_else(not_a_route)?;
    let corner = |corner: &Value| match corner {
        // Only GeoJSON says which of two numbers is which.
        Value::Array(pair) if pointer.ends_with("coordinates") => {
            let number = |index: usize| {
                pair.get(index)
                    .and_then(|number| value::number(number.to_string().trim_matches('"')))
                    .ok_or_else(not_a_route)
            };
            Position::new(number(1)?, number(0)?)
        }
        Value::Object(object) => {
            let mut fields = Fields::default();
            for (field, json) in
                object.iter().filter_map(|(name, json)| Some((Field::from_name(name)?, json)))
            {
                fields
                    .add(field, json.as_str().map_or_else(|| json.to_string().into(), Into::into));
            }
            Position::read(&fields)
        }
        _ => Err(not_a_route()),
    };
    let corners: Vec<Position> = list.iter().map(corner).collect::<Result<_, _>>()?;
    if corners.is_empty() { Err(not_a_route()) } else { Ok(corners) }
}

/// Evenly spaced positions from the start to the end, each with how far along it is; and the length.
fn steps(corners: &[Position]) -> (Vec<(Position, f64)>, f64) {
    let length: f64 = corners.windows(2).map(|leg| leg[0].metres_to(leg[1])).sum();
    let (step, mut steps, mut before) =
        (STEP_METRES.max(length / MAX_STEPS as f64), Vec::new(), 0.0);
    for leg in corners.windows(2) {
        let (offset, metres) = (leg[0].offset_to(leg[1]), leg[0].metres_to(leg[1]));
        while steps.len() as f64 * step < before + metres {
            let along = steps.len() as f64 * step;
            steps.push((leg[0].moved(offset.map(|part| part * (along - before) / metres)), along));
        }
        before += metres;
    }
    steps.push((corners[corners.len() - 1], length));
    (steps, length)
}
