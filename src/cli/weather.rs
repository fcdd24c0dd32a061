//! The weather settings of `serve` and `demo`.

use std::{env, fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};

use crate::{
    runtime::NodeContext,
    transport::tls,
    weather::{
        Area, LiveWeather, Site, Stations, WeatherState,
        provider::{Choice, Provider, Service},
        rain::RainModel,
    },
};

const KEY_VARIABLES: [&str; 2] = ["MILEPOST_OPENWEATHERMAP_KEY", "OPENWEATHERMAP_API_KEY"];
const METRES_PER_MILE: f64 = 1609.344;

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
    weather_provider: Vec<Choice>,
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
    /// Checks the settings and reads their files. Calling the result starts the weather.
    pub fn plan(&self) -> Result<impl FnOnce(&NodeContext) -> LiveWeather> {
        ensure!(
            self.weather_site.is_empty() || !self.weather_provider.is_empty(),
            "--weather-site needs a --weather-provider"
        );
        let has_rain_model = self.rain_model.is_some() || cfg!(feature = "starter-model");
        let rain =
            has_rain_model.then(|| RainModel::open(self.rain_model.as_deref())).transpose()?;
        let providers: Vec<Provider> = self
            .weather_provider
            .iter()
            .map(|choice| self.provider(choice))
            .collect::<Result<_>>()?;
        let state = WeatherState::new(Stations::new(
            &self.station,
            f64::from(self.station_miles) * METRES_PER_MILE,
            self.station_max_age,
        ));
        let sites = self.weather_site.iter().map(|site| Area::of(site.position)).collect();
        Ok(move |node: &NodeContext| LiveWeather::start(node, state, rain, providers, sites))
    }

    fn provider(&self, choice: &Choice) -> Result<Provider> {
        let client = tls::http_client(None)?
            .timeout(self.weather_timeout)
            .redirect(reqwest::redirect::Policy::none())
            .build()?;
        let key = (choice.service == Service::Openweathermap).then(|| self.key()).transpose()?;
        let provider = Provider::new(
            choice.clone(),
            client,
            key,
            self.weather_max_age,
            self.weather_calls_per_minute,
        );
        for site in &self.weather_site {
            site.name
                .as_str()
                .strip_prefix("nws:")
                .into_iter()
                .for_each(|station| provider.set_station(site.position, station));
        }
        Ok(provider)
    }

    fn key(&self) -> Result<String> {
        let key = match &self.openweathermap_key_file {
            Some(path) => {
                let bytes =
                    fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
                Some(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
            }
            None => KEY_VARIABLES.iter().find_map(|name| env::var(name).ok()),
        };
        let key = key.map(|key| key.trim().to_owned()).filter(|key| !key.is_empty());
        key.with_context(|| {
            format!(
                "openweathermap needs a key: set {}, or pass --openweathermap-key-file",
                KEY_VARIABLES[0]
            )
        })
    }
}
