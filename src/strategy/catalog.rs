//! Strategies by name: `/localhost/nfd/strategy/NAME/v=5/KEY~VALUE` in a command, and
//! `NAME/KEY~VALUE` in a config.

use std::sync::Arc;

use crate::forward::{Chosen, Parameters, Strategy};
use crate::wire::mgmt::NFD;
use crate::wire::{Component, Name, NameRef};

/// With this, `limits.routes` bounds the memory of strategy choices too.
const LONGEST_NAME: usize = 1024;

#[derive(Clone)]
struct Listed {
    word: String,
    version: u64,
    make: fn(&Parameters) -> Result<Arc<dyn Strategy>, String>,
}

#[derive(Clone, Default)]
pub struct Catalog(Vec<Listed>);

#[derive(Debug)]
pub enum Refusal {
    Unknown,
    Unfit(String),
}

fn root() -> Name {
    NFD.child(Component::generic(b"strategy"))
}

impl Catalog {
    /// One that replaces another takes its place in the order.
    pub fn with<S: Strategy>(mut self, word: &str) -> Self {
        let make = |parameters: &Parameters| Ok(Arc::new(S::new(parameters)?) as Arc<dyn Strategy>);
        let listed = Listed { word: word.to_lowercase(), version: S::version(), make };
        match self.0.iter_mut().find(|known| known.word == listed.word) {
            Some(known) => *known = listed,
            None => self.0.push(listed),
        }
        self
    }

    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|listed| listed.word.as_str())
    }

    pub fn by_name(&self, name: NameRef<'_>) -> Result<Chosen, Refusal> {
        let mut rest = name.strip_prefix(root().view()).ok_or(Refusal::Unknown)?.components();
        let word = rest.next().ok_or(Refusal::Unknown)?;
        let listed =
            self.0.iter().find(|listed| word == Component::generic(listed.word.as_bytes()));
        let listed = listed.ok_or(Refusal::Unknown)?;
        match rest.next().map_or(Some(listed.version), |version| version.number(Component::VERSION))
        {
            Some(version) if version == listed.version => listed.tuned(rest),
            Some(version) if version < listed.version => {
                Err(Refusal::Unfit("that version of the strategy is not supported".into()))
            }
            _ => Err(Refusal::Unknown),
        }
    }

    pub fn by_text(&self, text: &str) -> Result<Chosen, Refusal> {
        let mut parts = text.trim().split('/');
        let word = parts.next().unwrap_or_default();
        let listed = self.0.iter().find(|listed| listed.word.eq_ignore_ascii_case(word));
        listed.ok_or(Refusal::Unknown)?.tuned(parts.map(|part| Component::generic(part.as_bytes())))
    }
}

impl Listed {
    fn tuned<'a>(
        &self,
        components: impl Iterator<Item = Component<'a>>,
    ) -> Result<Chosen, Refusal> {
        let unversioned = root().view().child(Component::generic(self.word.as_bytes()));
        let mut name = unversioned.view().numbered(Component::VERSION, self.version);
        let mut parameters = Parameters::default();
        for component in components {
            let pair = str::from_utf8(component.value).ok().and_then(|text| text.split_once('~'));
            name = name.view().child(component);
            let Some((key, value)) = pair.filter(|_| name.view().as_bytes().len() <= LONGEST_NAME)
            else {
                return Err(Refusal::Unfit("a strategy's parameters are a few KEY~VALUE".into()));
            };
            parameters.0.insert(key.into(), value.into());
        }
        Ok(Chosen { name, strategy: (self.make)(&parameters).map_err(Refusal::Unfit)? })
    }
}
