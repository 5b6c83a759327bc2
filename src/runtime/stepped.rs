//! A backend that steps its rollouts tick by tick: for a controller of the user's own, for dither, or in order to trace them all.

use std::sync::Arc;

use super::backend::{Backend, Saved, SharedTrace};
use super::engine::Engine;
use super::resting::RestingRoles;
use super::steered::Steered;
use crate::error::Result;
use crate::interrupt;
use crate::interrupt::in_parallel;
use crate::model::Structure;
use crate::network::Wire;
use crate::numeric::MOST_LANES;
use crate::protocol::{Order, Plan, Report};

pub struct Stepped {
    pub structure: Structure,
    pub roles: RestingRoles,
    pub wires: Vec<Vec<Arc<Wire>>>,
    pub engine: Engine,
}

impl Backend for Stepped {
    fn run(&mut self, plan: Plan, _: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        let plan = Arc::new(plan);
        let agents = Vec::from_iter(self.roles.agents.iter().map(|state| &*state.agent));
        let Engine { steering, traces_all, threads, dither, seed, .. } = &self.engine;
        let is_for_each_rollout = steering.as_ref().is_some_and(|steering| steering.is_for_each_rollout);
        let together = if is_for_each_rollout { MOST_LANES } else { plan.rollouts };
        let run = |part: usize| {
            let rollouts = part * together..plan.rollouts.min((part + 1) * together);
            let mut helm = steering.as_ref().map(|steering| (steering.begin)(rollouts.len()));
            let mut steered =
                Steered::new(&self.structure.names, &self.roles.grid, &agents, &self.wires, &plan, rollouts)?;
            if let Some(sizes) = dither {
                for (lanes, stepper) in &mut steered.blocks {
                    let first = part * together;
                    stepper.add_dither(
                        &self.structure.subsystems,
                        sizes,
                        *seed,
                        first + lanes.start..first + lanes.end,
                    );
                }
            }
            let traced = if *traces_all { steered.blocks.len() } else { 1 };
            steered.blocks.iter_mut().filter(|_| *traces_all).for_each(|(_, stepper)| stepper.traced = MOST_LANES);
            for tick in 0..plan.ticks() {
                interrupt::check()?;
                if let Some(helm) = &mut helm {
                    steered.exchange();
                    let inputs = helm(tick, steered.observations())?;
                    if is_for_each_rollout { steered.obey(&inputs)? } else { steered.step(&inputs)? }
                } else {
                    steered.blocks.iter_mut().try_for_each(|(_, stepper)| stepper.step())?;
                }
                if let Some(mut trace) = trace.as_ref().filter(|_| part == 0).and_then(|trace| trace.lock().ok()) {
                    trace.tick(&Vec::from_iter(
                        steered.blocks[..traced].iter().flat_map(|(_, stepper)| &stepper.signals).copied(),
                    ));
                }
            }
            Ok(Vec::from_iter(steered.blocks.into_iter().map(|(_, stepper)| stepper.finish())))
        };
        let parts = in_parallel(plan.rollouts.div_ceil(together), *threads, &run);
        let blocks = parts.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        let report = |readings| Report { readings, ..Report::default() };
        Ok(self.roles.take_in(&plan, blocks).into_iter().map(report).collect())
    }

    fn save(&mut self) -> Result<Saved> {
        Ok(self.roles.save())
    }
}
