//! All that one history plays in.

use fastrand::Rng;

use super::disk::ModelDisk;
use super::machine::ModelMachine;
use super::registry::{ModelRegistry, Population};
use super::secondaries::ModelSecondary;
use super::site::{ModelSite, SiteOptions};
use super::{Focus, weighted};

#[derive(Clone, Copy, Debug)]
pub struct WorldOptions {
    population: Population,
    site: SiteOptions,
    secondaries: usize,
}

impl WorldOptions {
    pub fn choose(rng: &mut Rng, focus: Focus) -> Self {
        if focus == Focus::Secondaries {
            return Self {
                population: Population::Few,
                site: SiteOptions {
                    has_hook: false,
                    ..SiteOptions::choose(rng, false, false)
                },
                secondaries: rng.usize(1..3),
            };
        }
        if focus == Focus::Rollovers {
            return Self {
                population: Population::Few,
                site: SiteOptions {
                    dnssec: true,
                    has_hook: false,
                    ..SiteOptions::choose(rng, true, false)
                },
                secondaries: rng.usize(..3),
            };
        }
        let population = Population::choose(rng);
        let is_large = population != Population::Few;
        Self {
            population,
            site: SiteOptions::choose(rng, is_large, population == Population::ManySigned),
            secondaries: weighted(rng, &[(2, 0), (1, 1), (1, 2)]),
        }
    }
}

pub struct ModelWorld {
    pub registry: ModelRegistry,
    pub disk: ModelDisk,
    pub machine: ModelMachine,
    pub secondaries: Vec<ModelSecondary>,
    /// Last, so that the databases are closed before their folder goes.
    pub site: ModelSite,
}

impl ModelWorld {
    pub fn new(options: WorldOptions) -> Self {
        let secondaries = Vec::from_iter((0..options.secondaries).map(|_| ModelSecondary::new()));
        let addresses = Vec::from_iter(secondaries.iter().map(|it| it.peer.address));
        let site = ModelSite::new(options.site, &addresses);
        let machine = ModelMachine::new(&site);
        Self {
            registry: ModelRegistry::new(&site, options.population, machine.true_time),
            disk: ModelDisk::new(&site),
            machine,
            secondaries,
            site,
        }
    }
}
