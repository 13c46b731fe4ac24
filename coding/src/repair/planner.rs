//! Choosing who downloads from whom, for each strategy.

use planaria_scheme::Strategy;

use super::graph::{Download, Outline};
use super::{Method, Plan, Runner, Transform};
use crate::construction::Network;
use crate::error::Result;
use crate::object::usable_sources;
use crate::{Code, FragmentIndex, Held};

/// How often a functional repair is drawn before its rank loss is put down to the live fragments.
/// A draw fails by chance a few times in a hundred at worst.
const DRAWS: u64 = 8;

/// Plans the repair of `missing`, which need not be all the absent fragments, from `live`.
///
/// The same arguments give the same plan. `seed` picks among helpers when there are more than are
/// needed, and draws a functional code's combinations: use a new one for each repair. In a
/// centralized repair, the first of `missing` leads.
pub fn plan(
    code: &Code,
    live: &[Held],
    missing: &[FragmentIndex],
    method: Method,
    seed: u64,
) -> Result<Plan> {
    code.check_fragments(live)?;
    let everyone = live
        .iter()
        .map(|held| held.index)
        .chain(missing.iter().copied());
    FragmentIndex::check_distinct(everyone, code.design().params().n())?;
    code.check_enough(live)?;
    if missing.is_empty() {
        return Ok(Plan::default());
    }
    let request = Request {
        code,
        live,
        missing,
    };
    match code.construction().functional() {
        Some(network) => request.functional(&network, method, seed),
        None => request.draw(method, seed, false),
    }
}

struct Request<'a> {
    code: &'a Code,
    live: &'a [Held],
    missing: &'a [FragmentIndex],
}

impl Request<'_> {
    /// Tries plans on the coefficients until one keeps the code's rank.
    fn functional(&self, network: &Network, method: Method, seed: u64) -> Result<Plan> {
        let mut draw = 0;
        loop {
            let (stuck, seed) = (draw >= DRAWS, self.derive_seed(seed, draw));
            let mut plan = self.draw(
                if stuck { Method::Reconstruct } else { method },
                seed,
                draw > 0,
            )?;
            plan.falls_back |= stuck && method == Method::Scheme;
            self.fill_coefficients(network, &mut plan)?;
            let restored: Vec<_> = plan.restored().cloned().collect();
            // Reconstruction draws on the whole stripe, so if it keeps failing, nothing does better.
            if network.keeps_rank(&restored, self.live) || draw == 2 * DRAWS {
                return Ok(plan);
            }
            draw += 1;
        }
    }

    /// Mixes in the state of the code, so that a caller who repeats a seed does not repeat the
    /// combinations of an earlier repair.
    fn derive_seed(&self, seed: u64, draw: u64) -> u64 {
        let mut hasher = blake3::Hasher::new_derive_key("planaria 1 plan");
        hasher
            .update(&seed.to_le_bytes())
            .update(&draw.to_le_bytes());
        for held in self.live {
            hasher
                .update(&[held.index.byte()])
                .update(held.coefficients.as_bytes());
        }
        for index in self.missing {
            hasher.update(&[index.byte()]);
        }
        let mut bytes = [0; 8];
        hasher.finalize_xof().fill(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    /// Every step is linear, so the plan run on the helpers' generators gives the newcomers'.
    fn fill_coefficients(&self, network: &Network, plan: &mut Plan) -> Result<()> {
        let generator_of = |index| {
            let held = self.live.iter().find(|held| held.index == index)?;
            Some(network.to_block(held).into())
        };
        let mut runner = Runner::new(self.code, plan)?;
        let generators = runner.run_with(generator_of, Transform::apply_to_any_size)?;
        let stores = plan.steps.iter_mut().filter_map(|step| step.store.as_mut());
        for (store, (_, generator)) in stores.zip(generators) {
            store.held.coefficients = network.coefficients(&generator);
        }
        Ok(())
    }

    fn draw(&self, method: Method, seed: u64, wary: bool) -> Result<Plan> {
        let (design, shape) = (self.code.design(), self.code.shape());
        let built_for_this =
            self.missing.len() == design.newcomers() && self.live.len() >= design.params().d();
        let falls_back =
            method == Method::Scheme && design.scheme().fixes_threshold() && !built_for_this;
        let mut rota = Rota {
            fragments: self.live.to_vec(),
            wary,
        };
        if method == Method::Scheme {
            let first = (seed % self.live.len() as u64) as usize;
            rota.fragments.rotate_left(first);
        }
        let outline = match design.scheme().strategy() {
            _ if falls_back || method == Method::Reconstruct => {
                self.led_reconstruction(&mut rota)?
            }
            Strategy::Distributed => self.distributed(&mut rota)?,
            Strategy::Cooperative => Outline {
                regenerations: self.regenerations(&mut rota, self.missing, 1),
                group: Some(design.group_size()),
                ..Outline::default()
            },
            Strategy::Centralized if design.scheme().fixes_threshold() && shape.help > 0 => {
                Outline {
                    regenerations: self.regenerations(&mut rota, self.missing, self.missing.len()),
                    ..Outline::default()
                }
            }
            Strategy::Centralized => self.led_reconstruction(&mut rota)?,
        };
        let plan = outline.plan((!self.code.is_exact()).then_some(seed));
        Ok(Plan { falls_back, ..plan })
    }

    fn led_reconstruction(&self, rota: &mut Rota) -> Result<Outline> {
        let reconstructions = vec![self.reconstruction(rota, self.missing)?];
        Ok(Outline {
            reconstructions,
            ..Outline::default()
        })
    }

    /// Below d live fragments, newcomers reconstruct until there are d to help the rest.
    fn distributed(&self, rota: &mut Rota) -> Result<Outline> {
        let d = self.code.design().params().d();
        let short = match self.code.shape().help {
            0 => self.missing.len(),
            _ => d.saturating_sub(self.live.len()),
        };
        let (first, rest) = self.missing.split_at(short.min(self.missing.len()));
        let reconstructions = first
            .chunks(1)
            .map(|newcomer| self.reconstruction(rota, newcomer));
        let reconstructions = reconstructions.collect::<Result<_>>()?;
        // Only their indices matter from here on.
        rota.fragments
            .extend(first.iter().copied().map(Held::original));
        Ok(Outline {
            reconstructions,
            regenerations: self.regenerations(rota, rest, 1),
            group: None,
        })
    }

    fn reconstruction(&self, rota: &mut Rota, newcomers: &[FragmentIndex]) -> Result<Download> {
        let sources = match rota.wary {
            true => usable_sources(self.code, &rota.fragments)?,
            false => rota.fragments[..self.code.design().params().k()].to_vec(),
        };
        rota.fragments.rotate_left(sources.len());
        Ok(Download {
            helpers: sources.iter().map(|held| held.index).collect(),
            newcomers: newcomers.to_vec(),
        })
    }

    /// A download from d helpers for every `each` newcomers.
    fn regenerations(
        &self,
        rota: &mut Rota,
        newcomers: &[FragmentIndex],
        each: usize,
    ) -> Vec<Download> {
        let d = self.code.design().params().d();
        let download = |newcomers: &[FragmentIndex]| {
            let helpers = rota.fragments[..d].iter().map(|held| held.index).collect();
            rota.fragments.rotate_left(d);
            Download {
                helpers,
                newcomers: newcomers.to_vec(),
            }
        };
        newcomers.chunks(each).map(download).collect()
    }
}

/// The possible helpers, longest idle first, so that downloads spread evenly.
struct Rota {
    fragments: Vec<Held>,
    /// Whether to check the rank of each reconstruction's helpers. That costs more than the rest of
    /// a plan, so it waits until a plan has lost rank.
    wary: bool,
}
