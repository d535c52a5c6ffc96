//! A link's properties under the names and units that edge lists and GraphML give them.

use super::draft::{Draft, Stated, delay};
use crate::lab::remarks::{listed, quoted};
use crate::lab::sheet::{self, Numbers};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Property {
    Delay,
    Bandwidth,
    Loss,
}

/// For each property, the likeliest first, in lower case and without separators.
const NAMES: [&str; 3] = [
    "delay latency propagationdelay onewaydelay",
    "speedraw bandwidth capacity bw datarate",
    "loss packetloss lossrate lossratio lossprobability",
];
/// For each property: parts of a name which suggest that it might have been meant.
const HINTS: [&str; 3] = [
    "delay lat rtt ping time weight cost metric dist length km",
    "band capa speed rate bps bit throughput",
    "loss error drop plr",
];

impl Property {
    pub const ALL: [Self; 3] = [Self::Delay, Self::Bandwidth, Self::Loss];

    const fn name(self) -> &'static str {
        ["delay", "bandwidth", "loss"][self as usize]
    }

    const fn usual_unit(self) -> &'static str {
        ["ms", "Mbps", ""][self as usize]
    }

    pub fn is_hinted_by(self, label: &str) -> bool {
        let plain = sheet::plain(label);
        HINTS[self as usize].split(' ').any(|hint| plain.contains(hint))
    }

    /// How likely a label is to mean this property, lower being likelier, and the unit in it.
    pub fn recognise(self, label: &str) -> Option<(usize, Option<String>)> {
        let plain = sheet::plain(label);
        let plain = ["link", "edge"].iter().find_map(|it| plain.strip_prefix(it)).unwrap_or(&plain);
        NAMES[self as usize].split(' ').enumerate().find_map(|(rank, name)| {
            let rest = plain.strip_prefix(name)?;
            let unit = match (self, rest.strip_prefix("in").unwrap_or(rest)) {
                (Self::Bandwidth, "") if name == "speedraw" => "bps".into(),
                (Self::Loss, "") if label.contains('%') => "%".into(),
                (Self::Loss, "percent" | "percentage" | "pct") => "%".into(),
                (_, "") => return Some((rank, None)),
                // `delays` is a word of its own.
                (_, "s") if sheet::words(label).last().is_some_and(|word| word != "s") => {
                    return Some((rank, None));
                }
                (Self::Delay, unit) if sheet::seconds_in(unit).is_some() => unit.into(),
                (Self::Bandwidth, unit) => bandwidth_unit(label, unit)?,
                _ => return None,
            };
            Some((rank, Some(unit)))
        })
    }
}

/// `plain` has lost the label's slash, and the capital that means bytes.
fn bandwidth_unit(label: &str, plain: &str) -> Option<String> {
    let (power, rest) = plain.split_at(usize::from(plain.starts_with(['k', 'm', 'g', 't'])));
    let is_bytes = match rest {
        "bps" | "bs" => label.contains("Bps") || label.contains("B/s"),
        "bit" | "bits" | "bitss" => false,
        "bytes" | "bytess" => true,
        _ => return None,
    };
    Some(format!(
        "{}{}ps",
        power.to_uppercase().replace('K', "k"),
        if is_bytes { 'B' } else { 'b' }
    ))
}

/// A column or an attribute that is read.
pub struct Field {
    pub property: Property,
    /// As the user knows it.
    pub label: String,
    unit: Option<String>,
    /// The largest number that came with no unit from anywhere.
    largest_bare: Option<f64>,
    has_values: bool,
}

impl Field {
    pub const fn new(property: Property, label: String, unit: Option<String>) -> Self {
        Self { property, label, unit, largest_bare: None, has_values: false }
    }

    pub fn read(
        &mut self,
        cell: &str,
        numbers: Numbers,
        stated: &mut Stated,
    ) -> Result<(), String> {
        let name = self.property.name();
        let named = |cause| format!("the {name} {cause}");
        let (number, written) = numbers.read(cell).map_err(named)?;
        if written.is_empty() && self.unit.is_none() {
            self.largest_bare = Some(self.largest_bare.map_or(number, |most| most.max(number)));
        }
        let unit = self.unit.as_deref().unwrap_or(self.property.usual_unit());
        match (self.property, if written.is_empty() { unit } else { written }) {
            (Property::Delay, _) => {
                stated.delay = Some(delay(numbers.seconds(cell, unit).map_err(named)?)?)
            }
            // That is how the Zoo says that it does not know.
            (Property::Bandwidth, _) if number == 0.0 => return Ok(()),
            (Property::Bandwidth, _) => {
                stated.bandwidth = Some(sheet::bandwidth(numbers, cell, unit)?)
            }
            (Property::Loss, "") if number <= 1.0 => stated.loss = Some(number),
            (Property::Loss, "%") if number <= 100.0 => stated.loss = Some(number / 100.0),
            (Property::Loss, _) => {
                return Err(format!("a loss of {cell:?} is neither from 0 to 1 nor like 5%"));
            }
        }
        self.has_values = true;
        Ok(())
    }

    /// Says what was read, and warns where the numbers suggest another unit.
    fn tell(&self, draft: &mut Draft) {
        let (name, label) = (self.property.name(), &self.label);
        let unit =
            match self.unit.as_deref().or(self.largest_bare.map(|_| self.property.usual_unit())) {
                Some("") => " as a share from 0 to 1".into(),
                unit => unit.map(|unit| format!(" in {unit}")).unwrap_or_default(),
            };
        draft.used.push(format!("{name} from {label}{unit}"));
        let other = match (self.property, self.largest_bare) {
            (Property::Delay, Some(1e-9..0.1)) => "seconds",
            (Property::Delay, Some(1000.0..)) => "microseconds",
            (Property::Bandwidth, Some(1e6..)) => "bit/s",
            (Property::Loss, Some(0.1..)) => "per cent",
            _ => return,
        };
        draft.remarks.warn(format!(
            "{label} has no unit and is read{unit}, though its numbers look like {other}; give the unit in its name or its values"
        ));
    }
}

/// Says which fields were used and which labels ignored, and warns of those that might have been meant.
pub fn account<'a>(
    draft: &mut Draft,
    fields: impl Iterator<Item = &'a Field> + Clone,
    ignored: &[&str],
) {
    let used = fields.filter(|field| field.has_values);
    used.clone().for_each(|field| field.tell(draft));
    draft.ignored.extend(ignored.iter().map(|label| quoted(label)));
    for property in Property::ALL {
        let taken = used.clone().find(|field| field.property == property);
        let is_rival = |label: &&&str| match taken {
            Some(_) => property.recognise(label).is_some(),
            None => {
                property.is_hinted_by(label)
                    && Property::ALL.iter().all(|it| it.recognise(label).is_none())
            }
        };
        let (name, rivals) =
            (property.name(), listed(ignored.iter().filter(is_rival).map(|label| quoted(label))));
        let warning = match taken {
            _ if rivals.is_empty() => continue,
            Some(field) => {
                format!("the {name} is taken from {}, and not from {rivals}", field.label)
            }
            None => format!(
                "no {name} is taken from {rivals}; one that is meant so must be called `{name}`"
            ),
        };
        draft.remarks.warn(warning);
    }
}
