//! The flags of `serve` and `demo` that name outside systems.

use clap::builder::BoolishValueParser;

use super::{fluvio::FluvioArgs, login::LoginArgs};
use crate::{
    event::Name,
    node::LinkSettings,
    pipeline::InputKind,
    transport::topic_map::{TopicMap, TopicRule},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Outside systems")]
pub struct LinkArgs {
    /// Use this MQTT 5 broker instead of the embedded one: mqtt://[USER@]HOST:PORT or mqtts://…
    #[arg(long, env = "MILEPOST_BROKER", hide_env_values = true, value_name = "URL")]
    broker: Option<String>,
    /// Split the incidents on --broker among the nodes that name this group
    #[arg(long, env = "MILEPOST_SHARE_GROUP", value_name = "NAME")]
    share_group: Option<Name>,
    #[arg(long, env = "MILEPOST_TOPIC", value_name = "FILTER=KIND", value_delimiter = ',', help = topic_help())]
    topic: Vec<TopicRule>,
    /// Forward every prediction to mqtt://HOST:PORT, mqtts://HOST:PORT or fluvio://HOST:PORT/TOPIC
    #[arg(long, env = "MILEPOST_UPLINK", hide_env_values = true, value_name = "URL")]
    uplink: Option<String>,
    /// Store the predictions that other nodes send to the broker or to Fluvio
    #[arg(long, env = "MILEPOST_HUB", value_parser = BoolishValueParser::new())]
    hub: bool,
    #[command(flatten)]
    fluvio: FluvioArgs,
    #[command(flatten)]
    login: LoginArgs,
}

fn topic_help() -> String {
    format!(
        "Read another topic filter as {}; KIND/DEVICE also names the sender, and KIND+MAPPING a mapping, built in or a file",
        InputKind::choices()
    )
}

impl LinkArgs {
    /// Converts the flags to plain settings. `has_position_share` says whether `--position-share`
    /// was given.
    pub fn into_settings(self, has_position_share: bool) -> LinkSettings {
        LinkSettings {
            broker: self.broker,
            share_group: self.share_group,
            has_position_share,
            topic_map: TopicMap::new(&self.topic),
            uplink: self.uplink,
            is_hub: self.hub,
            fluvio: self.fluvio.into_settings(),
            login: self.login.settings(),
        }
    }
}
