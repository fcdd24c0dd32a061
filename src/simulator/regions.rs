//! The states as the simulator sees them. Populations are of the 2020 census; the climate figures
//! are rough, and only meant to be plausible.

/// One state: its people, its climate, and where its incidents happen.
pub struct Region {
    pub state: &'static str,
    pub thousands_of_people: u32,
    /// Mean temperatures in °F.
    pub january: f64,
    pub july: f64,
    /// The share of hours with rain or snow.
    pub wet_share: f64,
    pub humidity: f64,
    pub main_road: &'static str,
    /// The first gets most of the incidents, and any station.
    pub towns: [Town; 2],
}

/// A town, with the position of its centre.
#[derive(Clone, Copy)]
pub struct Town {
    pub name: &'static str,
    pub latitude: f64,
    pub longitude: f64,
}

const fn town(name: &'static str, latitude: f64, longitude: f64) -> Town {
    Town { name, latitude, longitude }
}

/// Lists the states with the most people.
pub fn largest(count: usize) -> Vec<&'static Region> {
    let mut regions = Vec::from_iter(&REGIONS);
    regions.sort_by_key(|region| std::cmp::Reverse(region.thousands_of_people));
    regions.truncate(count);
    regions
}

const fn region(
    state: &'static str,
    thousands_of_people: u32,
    [january, july, wet_percent, humidity]: [i8; 4],
    main_road: &'static str,
    towns: [Town; 2],
) -> Region {
    Region {
        state,
        thousands_of_people,
        january: january as f64,
        july: july as f64,
        wet_share: wet_percent as f64 / 100.0,
        humidity: humidity as f64,
        main_road,
        towns,
    }
}

#[rustfmt::skip]
pub const REGIONS: [Region; 51] = [
    region("AL", 5024, [45, 81, 9, 70], "I-65", [town("Birmingham", 33.52, -86.81), town("Montgomery", 32.37, -86.30)]),
    region("AK", 733, [15, 60, 9, 70], "AK-1", [town("Anchorage", 61.19, -149.87), town("Wasilla", 61.58, -149.44)]),
    region("AZ", 7152, [55, 92, 2, 35], "I-10", [town("Phoenix", 33.45, -112.07), town("Tucson", 32.22, -110.97)]),
    region("AR", 3012, [41, 82, 8, 70], "I-40", [town("Little Rock", 34.75, -92.29), town("Conway", 35.09, -92.44)]),
    region("CA", 39538, [54, 74, 4, 64], "I-5", [town("Los Angeles", 34.05, -118.24), town("Sacramento", 38.58, -121.49)]),
    region("CO", 5774, [31, 74, 5, 50], "I-25", [town("Denver", 39.74, -104.99), town("Colorado Springs", 38.83, -104.82)]),
    region("CT", 3606, [28, 74, 10, 67], "I-91", [town("Hartford", 41.76, -72.68), town("Meriden", 41.54, -72.81)]),
    region("DE", 990, [34, 77, 9, 68], "I-95", [town("Newark", 39.68, -75.75), town("Dover", 39.16, -75.52)]),
    region("DC", 690, [37, 80, 9, 64], "I-395", [town("Washington", 38.91, -77.02), town("Washington", 38.92, -77.01)]),
    region("FL", 21538, [63, 83, 8, 74], "I-95", [town("Miami", 25.79, -80.26), town("Orlando", 28.54, -81.38)]),
    region("GA", 10712, [45, 81, 9, 68], "I-75", [town("Atlanta", 33.75, -84.39), town("Macon", 32.84, -83.63)]),
    region("HI", 1455, [73, 81, 6, 68], "HI-99", [town("Honolulu", 21.34, -157.87), town("Mililani", 21.45, -158.01)]),
    region("ID", 1839, [31, 76, 6, 55], "I-84", [town("Boise", 43.61, -116.20), town("Nampa", 43.58, -116.56)]),
    region("IL", 12813, [26, 75, 9, 69], "I-55", [town("Chicago", 41.85, -87.70), town("Springfield", 39.78, -89.65)]),
    region("IN", 6786, [28, 75, 10, 71], "I-69", [town("Indianapolis", 39.77, -86.16), town("Fort Wayne", 41.08, -85.14)]),
    region("IA", 3190, [22, 76, 8, 70], "I-80", [town("Des Moines", 41.59, -93.62), town("Iowa City", 41.66, -91.53)]),
    region("KS", 2938, [32, 81, 6, 66], "I-35", [town("Wichita", 37.69, -97.34), town("Emporia", 38.40, -96.18)]),
    region("KY", 4506, [35, 78, 10, 69], "I-64", [town("Louisville", 38.21, -85.70), town("Lexington", 38.04, -84.50)]),
    region("LA", 4658, [53, 83, 8, 75], "I-10", [town("Baton Rouge", 30.45, -91.14), town("Lafayette", 30.22, -92.02)]),
    region("ME", 1362, [22, 70, 11, 70], "I-95", [town("Augusta", 44.31, -69.78), town("Bangor", 44.80, -68.78)]),
    region("MD", 6177, [34, 78, 9, 66], "I-95", [town("Baltimore", 39.31, -76.62), town("Columbia", 39.20, -76.86)]),
    region("MA", 7030, [28, 73, 10, 66], "I-90", [town("Boston", 42.34, -71.10), town("Worcester", 42.26, -71.80)]),
    region("MI", 10077, [25, 73, 11, 71], "I-96", [town("Detroit", 42.39, -83.15), town("Grand Rapids", 42.96, -85.67)]),
    region("MN", 5706, [16, 74, 9, 68], "I-94", [town("Minneapolis", 44.98, -93.27), town("St. Cloud", 45.56, -94.16)]),
    region("MS", 2961, [47, 82, 8, 73], "I-55", [town("Jackson", 32.30, -90.18), town("Grenada", 33.77, -89.81)]),
    region("MO", 6155, [31, 79, 8, 68], "I-70", [town("St. Louis", 38.64, -90.29), town("Columbia", 38.95, -92.33)]),
    region("MT", 1084, [26, 71, 7, 56], "I-90", [town("Billings", 45.78, -108.50), town("Missoula", 46.87, -113.99)]),
    region("NE", 1962, [25, 78, 7, 67], "I-80", [town("Omaha", 41.25, -96.03), town("Lincoln", 40.81, -96.70)]),
    region("NV", 3105, [47, 90, 2, 30], "I-15", [town("Las Vegas", 36.17, -115.14), town("Henderson", 36.04, -114.98)]),
    region("NH", 1378, [23, 72, 10, 67], "I-93", [town("Manchester", 42.99, -71.46), town("Concord", 43.21, -71.54)]),
    region("NJ", 9289, [32, 77, 9, 65], "I-95", [town("Newark", 40.74, -74.19), town("Edison", 40.52, -74.41)]),
    region("NM", 2118, [37, 79, 3, 42], "I-25", [town("Albuquerque", 35.08, -106.65), town("Santa Fe", 35.67, -105.97)]),
    region("NY", 20201, [30, 75, 10, 66], "I-87", [town("New York", 40.72, -73.87), town("Albany", 42.67, -73.79)]),
    region("NC", 10439, [42, 80, 9, 69], "I-85", [town("Charlotte", 35.23, -80.84), town("Durham", 35.99, -78.90)]),
    region("ND", 779, [11, 71, 8, 69], "I-94", [town("Bismarck", 46.81, -100.78), town("Jamestown", 46.91, -98.71)]),
    region("OH", 11799, [29, 75, 11, 70], "I-70", [town("Columbus", 39.96, -83.00), town("Dayton", 39.76, -84.19)]),
    region("OK", 3959, [39, 82, 6, 65], "I-44", [town("Oklahoma City", 35.47, -97.52), town("Tulsa", 36.15, -95.99)]),
    region("OR", 4237, [42, 69, 13, 73], "I-5", [town("Portland", 45.51, -122.65), town("Salem", 44.94, -123.03)]),
    region("PA", 13003, [31, 76, 10, 67], "I-76", [town("Philadelphia", 40.01, -75.16), town("Pittsburgh", 40.44, -79.99)]),
    region("RI", 1097, [30, 74, 10, 67], "I-95", [town("Providence", 41.82, -71.44), town("Warwick", 41.70, -71.47)]),
    region("SC", 5118, [46, 82, 8, 70], "I-26", [town("Columbia", 34.00, -81.03), town("Spartanburg", 34.95, -81.93)]),
    region("SD", 887, [19, 74, 7, 68], "I-90", [town("Sioux Falls", 43.55, -96.73), town("Mitchell", 43.71, -98.03)]),
    region("TN", 6911, [40, 81, 9, 70], "I-40", [town("Nashville", 36.16, -86.78), town("Knoxville", 35.96, -83.92)]),
    region("TX", 29146, [50, 85, 6, 68], "I-45", [town("Houston", 29.76, -95.37), town("Dallas", 32.78, -96.80)]),
    region("UT", 3272, [31, 80, 6, 52], "I-15", [town("Salt Lake City", 40.76, -111.89), town("Provo", 40.25, -111.67)]),
    region("VT", 643, [20, 71, 12, 68], "I-89", [town("Burlington", 44.47, -73.17), town("Montpelier", 44.26, -72.58)]),
    region("VA", 8631, [38, 79, 9, 68], "I-95", [town("Richmond", 37.54, -77.44), town("Fredericksburg", 38.30, -77.49)]),
    region("WA", 7705, [42, 67, 14, 73], "I-5", [town("Seattle", 47.60, -122.31), town("Tacoma", 47.21, -122.46)]),
    region("WV", 1794, [34, 75, 11, 70], "I-79", [town("Charleston", 38.35, -81.63), town("Clarksburg", 39.28, -80.34)]),
    region("WI", 5894, [21, 72, 10, 71], "I-94", [town("Milwaukee", 43.04, -87.98), town("Madison", 43.08, -89.37)]),
    region("WY", 577, [27, 71, 6, 52], "I-25", [town("Cheyenne", 41.14, -104.82), town("Casper", 42.85, -106.32)]),
];
