//! Milepost as an MQTT 5 client, through rumqttc. Intake and output never share a connection: a full
//! outgoing window would hold back the acknowledgements.

mod connection;
mod login;
mod outbox;
mod publish;
mod record_queue;
mod refusal;
mod session;
mod sink;
mod source;
mod subscription;
mod warning_sink;
mod window;

pub use connection::{Connection, Remote};
pub use login::{Login, first_line};
pub use sink::sink;
pub use source::start_source;
pub use subscription::Subscription;
pub use warning_sink::WarningSink;

use crate::event::Name;

/// The name of the output that forwards to a hub.
pub const UPLINK: &str = "uplink";

/// Makes a client id. It is the same on every start, so that a broker finds the node's session again.
fn client_id(node: &Name, purpose: &str) -> String {
    format!("milepost-{node}-{purpose}")
}

/// Whether a client id is that of a node's uplink.
pub fn is_uplink(client_id: &str) -> bool {
    client_id.starts_with("milepost-") && client_id.ends_with(UPLINK)
}
