//! The vehicle flags of `serve` and `demo`.

use std::time::Duration;

use clap::builder::BoolishValueParser;

use crate::{
    hotspot,
    node::HotspotSettings,
    vehicle::{Share, TrackerSettings, WarningRules},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Vehicles")]
pub struct VehicleArgs {
    /// How far ahead a vehicle is warned, up to 5m
    #[arg(long, env = "MILEPOST_LOOKAHEAD", value_name = "TIME", default_value = "30s", value_parser = parse_lookahead)]
    lookahead: Duration,
    /// How long vehicles are warned of an incident that has not been cleared
    #[arg(long, env = "MILEPOST_INCIDENT_LIFE", value_name = "TIME", default_value = "1h", value_parser = humantime::parse_duration)]
    incident_life: Duration,
    /// The wind across the road from which vehicles are warned
    #[arg(long, env = "MILEPOST_CROSSWIND_MPH", value_name = "MPH", default_value_t = 25, value_parser = clap::value_parser!(u8).range(1..))]
    crosswind_mph: u8,
    /// The data set that hotspots come from [default: the first imported, or else the bundle's places]
    #[arg(long, env = "MILEPOST_HOTSPOT_DATASET", value_name = "NAME")]
    hotspot_dataset: Option<String>,
    #[command(flatten)]
    percent: HotspotPercent,
    /// How many vehicles are remembered at one time
    #[arg(long, env = "MILEPOST_MAX_VEHICLES", value_name = "N", default_value_t = 50_000, value_parser = clap::value_parser!(u32).range(1..))]
    max_vehicles: u32,
    /// Show real vehicles and their warnings at /api/vehicles, to everyone who may read
    #[arg(long, env = "MILEPOST_SHOW_VEHICLES", value_parser = BoolishValueParser::new())]
    show_vehicles: bool,
    /// Take each position's own time as the present, so that recorded drives can be played at any speed
    #[arg(long, env = "MILEPOST_TRUST_DEVICE_TIME", value_parser = BoolishValueParser::new())]
    trust_device_time: bool,
    /// Take the positions of only this part of the devices; a node with --share-group takes none without it
    #[arg(long, env = "MILEPOST_POSITION_SHARE", value_name = "I/N", value_parser = parse_share)]
    pub position_share: Option<Share>,
}

#[derive(clap::Args)]
pub struct HotspotPercent {
    /// The part of the cells with an accident that can be hot
    #[arg(long, env = "MILEPOST_HOTSPOT_PERCENT", value_name = "PERCENT", default_value_t = hotspot::USUAL_PERCENT, value_parser = hotspot::parse_percent)]
    pub hotspot_percent: f64,
}

impl VehicleArgs {
    /// Converts the hotspot flags to plain settings.
    pub fn hotspot_settings(&self) -> HotspotSettings {
        HotspotSettings {
            dataset: self.hotspot_dataset.clone(),
            percent: self.percent.hotspot_percent,
        }
    }

    /// Converts the other flags to plain settings.
    pub fn tracker_settings(&self) -> TrackerSettings {
        TrackerSettings {
            rules: WarningRules {
                lookahead: self.lookahead,
                crosswind_mph: self.crosswind_mph.into(),
                trusts_device_time: self.trust_device_time,
            },
            incident_life: self.incident_life,
            max_vehicles: self.max_vehicles as usize,
            shows_vehicles: self.show_vehicles,
            share: self.position_share.unwrap_or(Share::ALL),
        }
    }
}

fn parse_lookahead(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text)
        .ok()
        .filter(|time| (1..=300).contains(&time.as_secs()))
        .ok_or("use a time from 1s to 5m")
}

/// Parses `I/N`, where `I` counts from 1.
fn parse_share(text: &str) -> Result<Share, &'static str> {
    let share = text.split_once('/').and_then(|(number, count)| {
        let index = number.parse::<u64>().ok()?.checked_sub(1)?;
        Some(Share { index, count: count.parse().ok()? })
    });
    share.filter(|share| share.index < share.count).ok_or("use a part like 2/3")
}
