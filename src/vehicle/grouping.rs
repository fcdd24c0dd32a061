//! Decides whether two reports are of one accident: they must agree in road and time.

use jiff::{SignedDuration, Timestamp};

use crate::{
    event::{Name, Position, RecordMeta, Seq, Site},
    road::{StreetName, geometry},
};

const SAME_TIME: SignedDuration = SignedDuration::from_mins(20);
/// Reports may be this far apart, and further by their accuracies, up to the second distance.
const SAME_PLACE_METRES: f64 = 150.0;
pub const FURTHEST_METRES: f64 = 400.0;
/// Directions that differ by more than this are those of the two carriageways, or of crossing roads.
const SAME_WAY_DEGREES: f64 = 120.0;

/// What one report says of where and when an accident was.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub device: &'a Name,
    pub node: Option<&'a Name>,
    pub position: Position,
    pub happened_at: Timestamp,
    pub street: Option<&'a str>,
    pub site: Site,
    pub ongoing: bool,
    pub simulated: bool,
}

impl<'a> Report<'a> {
    /// `None` for a prediction without a position or a date.
    pub fn of(prediction: RecordMeta<'a>) -> Option<Self> {
        Some(Self {
            device: prediction.device,
            node: prediction.node,
            position: prediction.position?,
            happened_at: prediction.happened_at?.min(prediction.received_at?),
            street: prediction.street,
            site: prediction.site,
            ongoing: prediction.ongoing,
            simulated: prediction.simulated,
        })
    }

    /// Finds this report's accident among earlier reports, each with the number of its own. It must agree
    /// with one report of that accident. It must also not contradict another's road, or a vague report would
    /// join the two carriageways.
    pub fn accident_among<'b>(
        &self,
        earlier: impl Iterator<Item = (Report<'b>, Seq)> + Clone,
    ) -> Option<Seq> {
        let is_contradicted = |accident| {
            earlier.clone().any(|(other, its)| its == accident && !self.is_on_road_of(&other))
        };
        let agreeing = earlier.clone().filter(|(other, _)| self.agrees_with(other));
        let mut tried = None;
        agreeing
            .map(|(_, accident)| accident)
            .find(|&it| tried.replace(it) != Some(it) && !is_contradicted(it))
    }

    fn agrees_with(&self, other: &Report) -> bool {
        // A device that sends two ids means two accidents. A feed passes on what many have reported.
        let is_same_witness = || {
            (self.device, self.node) == (other.device, other.node)
                && !(self.ongoing && other.ongoing)
        };
        let doubt: f32 = self.site.accuracy.into_iter().chain(other.site.accuracy).sum();
        self.simulated == other.simulated
            && self.happened_at.duration_since(other.happened_at).abs() <= SAME_TIME
            && self.position.metres_to(other.position)
                <= (SAME_PLACE_METRES + f64::from(doubt)).min(FURTHEST_METRES)
            && !is_same_witness()
            && self.is_on_road_of(other)
    }

    /// Whether nothing says that the two are on different roads or carriageways.
    fn is_on_road_of(&self, other: &Report) -> bool {
        // Reading the names takes far longer than this.
        if (self.street, self.site.heading) == (other.street, other.site.heading) {
            return true;
        }
        let [own, theirs] = [self, other].map(|report| {
            let street = report.street.map(StreetName::new);
            let signed =
                street.as_ref().and_then(|street| street.direction).filter(|it| it.is_certain);
            (street, [report.site.heading.map(f64::from), signed.map(|it| it.bearing)])
        });
        let [own_way, their_way] = [own.1, theirs.1];
        // A heading and a sign are compared only if there are not two of a kind.
        let ways = own_way[1].zip(their_way[1]).or(own_way[0].zip(their_way[0]));
        let ways = ways.or(own_way[0].or(own_way[1]).zip(their_way[0].or(their_way[1])));
        ways.is_none_or(|(one, other)| geometry::angle_between(one, other) <= SAME_WAY_DEGREES)
            && own.0.zip(theirs.0).is_none_or(|(one, other)| one.is_same_road(&other))
    }
}
