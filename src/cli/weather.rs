//! The weather flags of `serve` and `demo`.

use std::{path::PathBuf, time::Duration};

use crate::{
    node::WeatherSettings,
    weather::{Site, provider::Endpoint},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Weather")]
pub struct WeatherArgs {
    /// Services to ask, in order: openweathermap, open-meteo or nws, each with =URL for another base URL
    #[arg(
        long,
        env = "MILEPOST_WEATHER_PROVIDER",
        hide_env_values = true,
        value_name = "NAME[=URL]",
        value_delimiter = ','
    )]
    weather_provider: Vec<Endpoint>,
    /// A file with the OpenWeatherMap key [default: the variable MILEPOST_OPENWEATHERMAP_KEY]
    #[arg(long, env = "MILEPOST_OPENWEATHERMAP_KEY_FILE", value_name = "FILE")]
    openweathermap_key_file: Option<PathBuf>,
    /// A place whose weather is kept fetched; the name nws:KDCA also picks that service's station
    #[arg(long, env = "MILEPOST_WEATHER_SITE", value_name = "NAME=LAT,LON", value_delimiter = ';')]
    weather_site: Vec<Site>,
    /// How old a provider's observation may be
    #[arg(long, env = "MILEPOST_WEATHER_MAX_AGE", value_name = "TIME", default_value = "3h", value_parser = humantime::parse_duration)]
    weather_max_age: Duration,
    /// How long a call to a provider may take
    #[arg(long, env = "MILEPOST_WEATHER_TIMEOUT", value_name = "TIME", default_value = "10s", value_parser = humantime::parse_duration)]
    weather_timeout: Duration,
    /// The rate limit of each provider [default: those of its free plan]
    #[arg(long, env = "MILEPOST_WEATHER_CALLS_PER_MINUTE", value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    weather_calls_per_minute: Option<u32>,
    /// The position of a roadside station whose messages have none
    #[arg(long, env = "MILEPOST_STATION", value_name = "DEVICE=LAT,LON", value_delimiter = ';')]
    station: Vec<Site>,
    /// How far a station's weather reaches
    #[arg(long, env = "MILEPOST_STATION_MILES", value_name = "MILES", default_value_t = 10, value_parser = clap::value_parser!(u8).range(1..=100))]
    station_miles: u8,
    /// How far a station's observation may be from an event in time
    #[arg(long, env = "MILEPOST_STATION_MAX_AGE", value_name = "TIME", default_value = "30m", value_parser = humantime::parse_duration)]
    station_max_age: Duration,
    /// A bundle from `milepost rain train` [default: the built-in one]
    #[arg(long, env = "MILEPOST_RAIN_MODEL", value_name = "DIR")]
    rain_model: Option<PathBuf>,
}

impl WeatherArgs {
    /// Converts the flags to plain settings.
    pub fn into_settings(self) -> WeatherSettings {
        WeatherSettings {
            providers: self.weather_provider,
            openweathermap_key_file: self.openweathermap_key_file,
            sites: self.weather_site,
            provider_max_age: self.weather_max_age,
            provider_timeout: self.weather_timeout,
            calls_per_minute: self.weather_calls_per_minute,
            stations: self.station,
            station_miles: self.station_miles,
            station_max_age: self.station_max_age,
            rain_model: self.rain_model,
        }
    }
}
