//! Builds a node's live weather: its stations, its providers and the rain model.

use std::{env, fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};

use crate::{
    event::METRES_PER_MILE,
    runtime::NodeContext,
    transport::tls,
    weather::{
        Area, LiveWeather, Site, Stations, WeatherState,
        provider::{Endpoint, Provider, Service},
        rain::RainModel,
    },
};

/// The variables that may hold the OpenWeatherMap key. The first that is set counts.
const KEY_VARIABLES: [&str; 2] = ["MILEPOST_OPENWEATHERMAP_KEY", "OPENWEATHERMAP_API_KEY"];

/// Where a node's weather comes from.
pub struct WeatherSettings {
    /// The services to ask, in order.
    pub providers: Vec<Endpoint>,
    /// The file with the OpenWeatherMap key. `None` takes the key from the environment.
    pub openweathermap_key_file: Option<PathBuf>,
    /// The places whose weather is kept fetched.
    pub sites: Vec<Site>,
    /// How old a provider's observation may be.
    pub provider_max_age: Duration,
    /// How long a call to a provider may take.
    pub provider_timeout: Duration,
    /// The rate limit of each provider. `None` takes those of its free plan.
    pub calls_per_minute: Option<u32>,
    /// The positions of stations whose messages have none.
    pub stations: Vec<Site>,
    /// How far a station's weather reaches.
    pub station_miles: u8,
    /// How far a station's observation may be from an event in time.
    pub station_max_age: Duration,
    /// The folder of the rain model. `None` takes the built-in one, if the build has one.
    pub rain_model: Option<PathBuf>,
}

/// The weather, with its settings checked and its files read. No provider is asked yet.
pub(super) struct PreparedWeather {
    state: WeatherState,
    rain: Option<RainModel>,
    providers: Vec<Provider>,
    sites: Vec<Area>,
}

impl PreparedWeather {
    /// Checks the settings, and reads the rain model and the API key.
    pub fn new(settings: &WeatherSettings) -> Result<Self> {
        ensure!(
            settings.sites.is_empty() || !settings.providers.is_empty(),
            "--weather-site needs a --weather-provider"
        );
        let has_rain_model = settings.rain_model.is_some() || cfg!(feature = "starter-model");
        let rain =
            has_rain_model.then(|| RainModel::open(settings.rain_model.as_deref())).transpose()?;
        let mut providers = Vec::new();
        for endpoint in &settings.providers {
            providers.push(provider(settings, endpoint)?);
        }
        let reach_metres = f64::from(settings.station_miles) * METRES_PER_MILE;
        let stations = Stations::new(&settings.stations, reach_metres, settings.station_max_age);
        let sites = settings.sites.iter().map(|site| Area::of(site.position)).collect();
        Ok(Self { state: WeatherState::new(stations), rain, providers, sites })
    }

    /// Starts to fetch the weather of the sites, and of the events to come.
    pub fn start(self, node: &NodeContext) -> LiveWeather {
        LiveWeather::start(node, self.state, self.rain, self.providers, self.sites)
    }
}

fn provider(settings: &WeatherSettings, endpoint: &Endpoint) -> Result<Provider> {
    let client = tls::http_client(None)?
        .timeout(settings.provider_timeout)
        .redirect(reqwest::redirect::Policy::none())
        .build()?;
    let needs_key = endpoint.service == Service::Openweathermap;
    let key = needs_key.then(|| openweathermap_key(settings)).transpose()?;
    let provider = Provider::new(
        endpoint.clone(),
        client,
        key,
        settings.provider_max_age,
        settings.calls_per_minute,
    );
    for site in &settings.sites {
        if let Some(station) = site.name.as_str().strip_prefix("nws:") {
            provider.set_station(site.position, station);
        }
    }
    Ok(provider)
}

fn openweathermap_key(settings: &WeatherSettings) -> Result<String> {
    let key = match &settings.openweathermap_key_file {
        Some(path) => {
            let bytes =
                fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            // Decoding follows a byte-order mark, which some editors write.
            let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
            Some(text.into_owned())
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
