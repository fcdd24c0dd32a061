//! Invented accidents in the 46 columns of US Accidents, with about its row length, gaps and
//! numbers of distinct values.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::Path,
};

use jiff::{SignedDuration, civil::date};
use rand::{Rng, SeedableRng};

const HEADER: &str = "ID,Source,Severity,Start_Time,End_Time,Start_Lat,Start_Lng,End_Lat,End_Lng,\
    Distance(mi),Description,Street,City,County,State,Zipcode,Country,Timezone,Airport_Code,\
    Weather_Timestamp,Temperature(F),Wind_Chill(F),Humidity(%),Pressure(in),Visibility(mi),\
    Wind_Direction,Wind_Speed(mph),Precipitation(in),Weather_Condition,Amenity,Bump,Crossing,\
    Give_Way,Junction,No_Exit,Railway,Roundabout,Station,Stop,Traffic_Calming,Traffic_Signal,\
    Turning_Loop,Sunrise_Sunset,Civil_Twilight,Nautical_Twilight,Astronomical_Twilight";
const STATES: &str = "CA FL TX SC NY NC VA PA MN OR AZ GA IL TN MI LA NJ MD OH WA AL UT CO OK MO \
    CT IN MA WI KY NE MT IA AR NV KS DC RI MS DE WV ID NM NH WY ND ME VT SD";
const CONDITIONS: [&str; 8] = [
    "Fair",
    "Mostly Cloudy",
    "Cloudy",
    "Light Rain",
    "Light Snow",
    "Fog",
    "Blowing Dust",
    "Squalls",
];
const WINDS: [&str; 8] = ["N", "NE", "E", "SSE", "South", "SW", "WNW", "Variable"];
const FLAG_SHARES: [f64; 13] =
    [0.01, 0.001, 0.11, 0.005, 0.07, 0.003, 0.01, 0.001, 0.03, 0.03, 0.001, 0.15, 0.0];

/// Draws a number below `count`. Low numbers are much likelier.
fn skewed(random: &mut impl Rng, count: usize) -> usize {
    (random.random::<f64>().powi(4) * count as f64) as usize
}

/// Writes a CSV file with an accident for each number. The same number always gives the same row.
pub fn write_accidents(path: &Path, numbers: std::ops::Range<u64>) {
    let mut out = BufWriter::new(File::create(path).unwrap());
    writeln!(out, "{HEADER}").unwrap();
    let states: Vec<&str> = STATES.split_whitespace().collect();
    for number in numbers {
        let random = &mut rand_chacha::ChaCha8Rng::seed_from_u64(number);
        let city = skewed(random, 13_678);
        let county = city % 1871;
        let street = skewed(random, 336_000);
        let latitude = 30.0 + (county % 43) as f64 * 0.4 + random.random_range(0.0..0.3);
        let longitude = -120.0 + (county / 43) as f64 + random.random_range(0.0..0.3);
        let start = date(2016, 1, 14).at(0, 0, 0, 0)
            + SignedDuration::from_secs(random.random_range(0..227_000_000));
        let hour = start.hour();
        let [start, end, reported] = [0, 45, -12].map(|minutes| {
            (start + SignedDuration::from_mins(minutes)).strftime("%F %T").to_string()
        });
        let severity = [1, 2, 3, 4][[0.01, 0.8, 0.97].partition_point({
            // The place, the hour and the street all matter, so that a model has something to learn.
            let lean = (county * 7 % 11 + street % 5) as f64 / 14.0 + f64::from(hour % 6) / 10.0;
            let drawn = random.random::<f64>().powf(1.6 - lean.min(1.4) * 0.8);
            move |share| *share < drawn
        })];
        let far_end = match random.random_bool(0.56) {
            true => format!("{:.6},{:.6}", latitude + 0.004, longitude - 0.003),
            false => ",".to_owned(),
        };
        write!(
            out,
            "A-{number},Source{},{severity},{start},{end},{latitude:.6},{longitude:.6},{far_end},{:.3},\
             Lane blocked due to accident on Road {street} at Exit {}. Expect delays.,Road {street} N,\
             Town {city},County {county},{},{:05}-{:04},US,US/Eastern,K{:03},{reported}",
            random.random_range(1..4),
            random.random::<f64>(),
            random.random_range(1..400),
            states[county % states.len()],
            city * 7,
            street % 60,
            county % 1000,
        )
        .unwrap();
        let heat = random.random_range(0.0..50.0) + random.random_range(10.0..60.0);
        let visibility =
            if random.random_bool(0.8) { 10.0 } else { f64::from(random.random_range(0..10)) };
        let cells = [
            (0.02, format!("{heat:.1}")),
            (0.26, format!("{:.1}", heat - 3.0)),
            (0.02, format!("{}.0", random.random_range(10..=100))),
            (0.02, format!("{:.2}", random.random_range(28.5..30.5))),
            (0.02, format!("{visibility:.1}")),
            (0.02, WINDS[random.random_range(0..WINDS.len())].to_owned()),
            (0.07, format!("{}.0", skewed(random, 35))),
            (0.29, format!("{:.2}", skewed(random, 4) as f64 / 100.0)),
            (0.02, CONDITIONS[skewed(random, CONDITIONS.len())].to_owned()),
        ];
        for (missing, cell) in cells {
            write!(out, ",{}", if random.random_bool(missing) { "" } else { &cell }).unwrap();
        }
        for share in FLAG_SHARES {
            write!(out, ",{}", if random.random_bool(share) { "True" } else { "False" }).unwrap();
        }
        writeln!(out, "{}", if random.random_bool(0.7) { ",Day" } else { ",Night" }.repeat(4))
            .unwrap();
    }
    out.flush().unwrap();
}
