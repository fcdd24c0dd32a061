//! The syntax of MQTT's topics and topic filters.

const WILDCARDS: [char; 2] = ['+', '#'];

/// Whether a message may be published to this topic.
pub fn is_topic(topic: &str) -> bool {
    !topic.is_empty() && !topic.contains(WILDCARDS) && !topic.contains('\0')
}

/// Whether each wildcard fills a level, and `#` the last one.
pub fn is_filter(filter: &str) -> bool {
    let mut levels = filter.rsplit('/');
    let is_plain = |level: &str| level == "+" || !level.contains(WILDCARDS);
    !filter.is_empty()
        && !filter.contains('\0')
        && levels.next().is_some_and(|last| last == "#" || is_plain(last))
        && levels.all(is_plain)
}

/// Whether a topic matches a valid filter. A `+` in the topic stands for any level.
///
/// `rumqttc::matches` panics if the topic's first letter is not ASCII.
pub fn matches(topic: &str, filter: &str) -> bool {
    // Topics that start with `$` are the broker's own, and must be asked for by name.
    if topic.starts_with('$') && filter.starts_with(WILDCARDS) {
        return false;
    }
    let mut levels = topic.split('/');
    for wanted in filter.split('/') {
        if wanted == "#" {
            return true;
        }
        if !levels.next().is_some_and(|level| wanted == "+" || level == "+" || wanted == level) {
            return false;
        }
    }
    levels.next().is_none()
}

/// Gives the levels of a filter before its first wildcard. Every matching topic starts with them.
pub fn fixed_start(filter: &str) -> &str {
    match filter.find(WILDCARDS) {
        Some(wildcard) => &filter[..wildcard.saturating_sub(1)],
        None => filter,
    }
}

/// Gives the filter of a shared subscription, which is written `$share/GROUP/FILTER`. It is empty,
/// and so not valid, if the group's name is not. `None` for a subscription that is not shared.
pub fn shared(subscription: &str) -> Option<&str> {
    let rest = subscription.strip_prefix("$share/")?;
    Some(rest.split_once('/').filter(|(group, _)| is_topic(group)).map_or("", |(_, filter)| filter))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_match_as_the_standard_says() {
        for (topic, filter, expected) in [
            ("a", "a/#", true),
            ("a/b/c", "a/#", true),
            ("a", "a/+", false),
            ("a/", "a/+", true),
            ("/a", "+/+", true),
            ("/a", "+", false),
            ("a/b", "a", false),
            ("$SYS/a", "#", false),
            ("$SYS/a", "+/a", false),
            ("$SYS/a", "$SYS/#", true),
            ("école/1", "école/+", true),
        ] {
            assert_eq!(matches(topic, filter), expected, "{topic} and {filter}");
        }
    }

    #[test]
    fn a_wildcard_must_fill_its_level() {
        for filter in ["#", "+", "a/+/b/#", "/", "$SYS/#"] {
            assert!(is_filter(filter), "{filter}");
        }
        for filter in ["", "a#", "a/#/b", "a+/b", "a/\0"] {
            assert!(!is_filter(filter), "{filter}");
        }
    }

    #[test]
    fn a_shared_subscription_needs_a_group_and_a_filter() {
        assert_eq!(shared("$share/all/a/#"), Some("a/#"));
        assert_eq!(shared("a/#"), None);
        for subscription in ["$share/all", "$share//a", "$share/+/a"] {
            assert_eq!(shared(subscription), Some(""));
        }
    }
}
