//! Milepost as an MQTT 5 client, through rumqttc.

mod connection;

pub use connection::{Connection, Remote};
