//! The routes of the road network: what it covers, its tiles for a map, and its hotspots.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;
use warp::http::StatusCode;

use super::{
    App, Route,
    openapi::Parameter,
    query::Query,
    reply::{ApiError, Json, JsonResult},
};
use crate::{
    event::ValidationError,
    hotspot::{
        self, Accidents,
        by_road::{self, RoadHotspots},
    },
    road::{
        Network, NetworkSummary,
        tile::{self, RoadTile, TileId},
    },
};

const TILE: &[Parameter] = &[
    Parameter::integer("z").required().about("The zoom, up to 20"),
    Parameter::integer("x").required(),
    Parameter::integer("y").required(),
];
/// The parameters that [`hotspots`] reads.
pub const RANKING: &[Parameter] = &[
    Parameter::one_of("road_users", &["all", "foot-or-bicycle"]).about("With by=road"),
    Parameter::number("road_percent")
        .about("With by=road: the part of the road length to list, by default 5"),
];

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/roads", "What the node's road network covers").to(summary),
        Route::get("/api/roads/tile", "The roads in one tile of a web map")
            .query(TILE)
            .to(road_tile),
    ]
}

#[derive(Serialize, ToSchema)]
struct Roads {
    /// Null on a node without roads.
    #[schema(required)]
    network: Option<NetworkSummary>,
}

async fn summary(app: Arc<App>, _: Query) -> JsonResult<Roads> {
    let network = app.tracker.roads().get().map(|network| network.summary.clone());
    Ok(Json::new(&Roads { network }))
}

fn network(app: &App) -> Result<Arc<Network>, ApiError> {
    let cause = "this node has no roads: add some with `milepost roads import FILE`";
    app.tracker.roads().get().ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, cause))
}

async fn road_tile(app: Arc<App>, query: Query) -> JsonResult<RoadTile> {
    let number = |name| {
        let number =
            query.get(name, |text| text.parse::<u32>().or(Err("is not a whole number from 0")))?;
        number.ok_or_else(|| ValidationError::new(name, "is missing"))
    };
    let zoom = u8::try_from(number("z")?).unwrap_or(u8::MAX);
    let id = TileId::new(zoom, number("x")?, number("y")?)
        .ok_or_else(|| ValidationError::new("z", "with this x and y names no tile"))?;
    // A map may still ask for tiles just after the roads have gone.
    let network = app.tracker.roads().get();
    app.road_tiles.run_blocking(move || Ok(Json::new(&tile::draw(network.as_deref(), id)))).await
}

/// Reads how the query wants roads ranked. It gives the function that does so, if the query `is_by_road`.
pub fn hotspots(
    app: &App,
    query: &Query,
    is_by_road: bool,
) -> Result<
    Option<impl FnOnce(&dyn Accidents) -> anyhow::Result<RoadHotspots> + Send + use<>>,
    ApiError,
> {
    let users =
        query.get("road_users", |text| text.parse().or(Err("is not all or foot-or-bicycle")))?;
    let percent =
        query.get("road_percent", hotspot::parse_percent)?.unwrap_or(by_road::USUAL_PERCENT);
    let network = is_by_road.then(|| network(app)).transpose()?;
    Ok(network.map(|network| {
        move |accidents: &dyn Accidents| {
            RoadHotspots::find(&network, accidents, users.unwrap_or_default(), percent)
        }
    }))
}
