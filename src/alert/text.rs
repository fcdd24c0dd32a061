//! The words of an alert.

use crate::event::{Name, StoredRecord};

/// Describes one incident.
pub fn of_one(rule: &Name, stored: &StoredRecord) -> String {
    let Some(meta) = stored.record.meta() else { return String::new() };
    let prediction = stored.record.as_prediction();
    let what = match (meta.simulated, meta.detected) {
        (true, _) => "Simulated accident",
        (_, true) => "Detected collision",
        _ => "Accident",
    };
    let time = prediction.and_then(|it| it.event.timestamp.as_ref()?.get(11..16));
    let time = time.map(|time| format!(", at {time} local time")).unwrap_or_default();
    let mut text = format!("{rule}: {what} {}{time}.", place(stored));
    match (meta.severity, meta.predicted_severity) {
        (Some(level), _) => text += &format!(" Reported delay: {}.", level.label().to_lowercase()),
        _ if meta.outside_training_area => text += " The model does not know this area.",
        (_, Some(level)) => text += &format!(" Expected delay: {}.", level.label().to_lowercase()),
        _ => {}
    }
    match (meta.injury, meta.fatal_or_severe) {
        (Some(level), _) => text += &format!(" Worst injury: {}.", level.label()),
        (_, Some(chance)) => {
            text += &format!(" Chance of a severe or fatal injury: {:.0} %.", chance * 100.0)
        }
        _ => {}
    }
    escaped(&format!("{text} Reported by {}.", meta.device))
}

/// Describes the incidents that were held back, of which `places` has the first few.
pub fn of_several(rule: &Name, count: u64, places: &[String]) -> String {
    let incidents = if count == 1 { "incident" } else { "incidents" };
    let others = if count > places.len() as u64 { "; and others" } else { "" };
    escaped(&format!(
        "{rule}: the rate limit has held back {count} more {incidents}: {}{others}.",
        places.join("; ")
    ))
}

/// Says where an incident is, as in `on I-70 W in Dayton, OH (39.8712, -84.1893)`.
pub fn place(stored: &StoredRecord) -> String {
    let Some(meta) = stored.record.meta() else { return String::new() };
    let area =
        Vec::from_iter(meta.city.into_iter().chain(meta.state.as_ref().map(|it| it.as_str())))
            .join(", ");
    let parts = [
        meta.street.map(|street| format!("on {street}")),
        (!area.is_empty()).then(|| format!("in {area}")),
        meta.position.map(|it| format!("({:.4}, {:.4})", it.latitude(), it.longitude())),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(" ")
}

/// Keeps an event's words from becoming a link, a mention or a line of their own in Slack.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(char::is_control, " ")
}
