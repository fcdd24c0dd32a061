//! Reads when a DATEX II record is in force.

use anyhow::Result;
use jiff::tz::TimeZone;

use crate::{
    event::{
        FeedItem, Period,
        time::{MONTHS, WEEKDAYS},
    },
    feed::format::{
        parts::{clock, instant, zone_of},
        xml::Element,
    },
};

/// Elements that narrow a period in ways that are not read: to holidays, or to weeks of a month.
const UNREAD_LIMITS: [&str; 4] = [
    "recurringSpecialDay",
    "applicableWeek",
    "applicableCalenderWeekWithinMonth",
    "applicableInstanceOfDayWithinMonth",
];

/// Sets an item's start, end and schedule from a record's `validity`.
pub fn read(validity: &Element, item: &mut FeedItem) -> Result<()> {
    let zone = zone_of(item);
    item.starts_at = instant(validity.text_of("overallStartTime"), &zone)?;
    if validity.text_of("overrunning") != Some("true") {
        item.ends_at = instant(validity.text_of("overallEndTime"), &zone)?;
    }
    for (name, exception) in [("exceptionPeriod", true), ("validPeriod", false)] {
        for period in validity.all(name) {
            // Without its limit, an exception for holidays would silence the item on every day.
            if exception && UNREAD_LIMITS.iter().any(|limit| period.find(limit).is_some()) {
                continue;
            }
            let periods = periods_of(period, &zone)?;
            item.schedule.extend(periods.into_iter().map(|it| Period { exception, ..it }));
        }
    }
    if !item.schedule.is_empty() && item.schedule.iter().all(|period| period.exception) {
        item.schedule.push(Period::default());
    }
    Ok(())
}

/// Gives one period for each combination of the element's days and hours.
fn periods_of(period: &Element, zone: &TimeZone) -> Result<Vec<Period>> {
    let whole = Period {
        from: instant(period.text_of("startOfPeriod"), zone)?,
        until: instant(period.text_of("endOfPeriod"), zone)?,
        time_zone: zone.iana_name().map(str::to_owned),
        ..Period::default()
    };
    let on_days = |days: &Element| Period {
        days: numbers_of(days, "applicableDay", &WEEKDAYS),
        months: numbers_of(days, "applicableMonth", &MONTHS),
        ..whole.clone()
    };
    let mut days =
        Vec::from_iter(period.all("recurringDayWeekMonthPeriod").into_iter().map(on_days));
    if days.is_empty() {
        days.push(whole);
    }
    let mut periods = Vec::new();
    for hours in period.all("recurringTimePeriodOfDay") {
        let [(start, offset), (end, _)] = ["startTimeOfPeriod", "endTimeOfPeriod"].map(|name| {
            let text = hours.text_of(name).unwrap_or("00:00");
            text.split_at(text.find(['Z', '+', '-']).unwrap_or(text.len()))
        });
        let hours = Some([clock(start)?, clock(end)?]);
        let offset = Some(offset.replace('Z', "UTC")).filter(|it| !it.is_empty());
        periods.extend(days.iter().cloned().map(|days| {
            let time_zone = offset.clone().or(days.time_zone);
            Period { hours, time_zone, ..days }
        }));
    }
    Ok(if periods.is_empty() { days } else { periods })
}

/// Gives the place in `words`, from 1, of the text of each element with this name.
fn numbers_of(parent: &Element, name: &str, words: &[&str]) -> Vec<i8> {
    let number = |element: &Element| words.iter().position(|word| Some(*word) == element.text());
    parent.all(name).into_iter().filter_map(number).map(|index| index as i8 + 1).collect()
}
