//! What stands between a controller's commands and a device: no jump, no value out of range, and a safe end.

use crate::model::DeviceSignal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Controlling,
    /// There is no usable measurement, and the commands stay as they are.
    Holding,
    /// That has lasted too long, and the commands are on their way to their safe values, or there.
    Safe,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Controlling => "controlling",
            Self::Holding => "holding",
            Self::Safe => "safe",
        }
    }
}

pub struct CommandGuard {
    signals: Vec<DeviceSignal>,
    hold_time: f64,
    ramp_time: f64,
    commands: Vec<f64>,
    phase: Phase,
    /// An integrator makes up for any offset, and would take minutes to make up for one that fades. So if the first
    /// command has an integrator, its difference from the device's set-point stays. It is `None` until it is known.
    integrates: bool,
    lasting_offset: Option<f64>,
    /// The time of the last command from the controller, in seconds.
    last_controlled: f64,
}

enum Phase {
    /// The next command is the one that the device has.
    TakingOver,
    /// The `offsets` are added to the controller's commands, and fade from the time `since`.
    Following { offsets: Vec<f64>, since: f64 },
    /// The commands go from these values to their safe ones, from the time `since`.
    Retreating { from: Vec<f64>, since: f64 },
}

impl CommandGuard {
    pub fn new(signals: &[DeviceSignal], hold_time: f64, ramp_time: f64, integrates: bool) -> Self {
        let commands = signals.iter().map(|signal| signal.safe).collect();
        Self {
            signals: signals.into(),
            hold_time,
            ramp_time,
            commands,
            phase: Phase::TakingOver,
            integrates,
            lasting_offset: None,
            last_controlled: 0.0,
        }
    }

    /// Takes the device's `present` set-points. One that is no number counts as the safe value.
    pub fn take_over(&mut self, present: &[f64]) {
        let usable = |(signal, &value): (&DeviceSignal, &f64)| {
            if value.is_finite() { signal.clamped(value) } else { signal.safe }
        };
        self.commands = self.signals.iter().zip(present).map(usable).collect();
        (self.phase, self.lasting_offset) = (Phase::TakingOver, None);
    }

    /// Takes the controller's commands at the time `now`, if it has any.
    pub fn advance(&mut self, now: f64, wanted: Option<&[f64]>) -> Mode {
        match wanted.filter(|wanted| wanted.iter().all(|value| value.is_finite())) {
            Some(wanted) => self.follow(now, wanted),
            None => self.retreat(now),
        }
    }

    fn follow(&mut self, now: f64, wanted: &[f64]) -> Mode {
        let mut wanted = wanted.to_vec();
        if let Some(first) = wanted.first_mut().filter(|_| self.integrates) {
            *first += *self.lasting_offset.get_or_insert(self.commands[0] - *first);
        }
        if !matches!(self.phase, Phase::Following { .. }) {
            let offsets = self.commands.iter().zip(&wanted).map(|(present, wanted)| present - wanted).collect();
            self.phase = Phase::Following { offsets, since: now };
        }
        if let Phase::Following { offsets, since } = &self.phase {
            let left = self.share_left(now - since);
            let command =
                |(index, signal): (usize, &DeviceSignal)| signal.clamped(wanted[index] + left * offsets[index]);
            self.commands = self.signals.iter().enumerate().map(command).collect();
        }
        self.last_controlled = now;
        Mode::Controlling
    }

    fn retreat(&mut self, now: f64) -> Mode {
        if !matches!(self.phase, Phase::Retreating { .. }) {
            self.phase = Phase::Retreating {
                from: self.commands.clone(),
                since: now.max(self.last_controlled + self.hold_time),
            };
        }
        match &self.phase {
            Phase::Retreating { from, since } if now > *since => {
                let left = self.share_left(now - since);
                let command =
                    |(signal, from): (&DeviceSignal, &f64)| signal.clamped(signal.safe + left * (from - signal.safe));
                self.commands = self.signals.iter().zip(from).map(command).collect();
                Mode::Safe
            }
            _ => Mode::Holding,
        }
    }

    fn share_left(&self, elapsed: f64) -> f64 {
        (1.0 - elapsed / self.ramp_time).max(0.0)
    }

    pub fn lasting_offset(&self) -> f64 {
        self.lasting_offset.unwrap_or(0.0)
    }

    pub fn commands(&self) -> &[f64] {
        &self.commands
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Register, RegisterTable};

    #[test]
    fn a_command_never_jumps_and_never_leaves_its_range() {
        let register = Register::word(RegisterTable::Holding, 0);
        let signal = DeviceSignal {
            label: "u".into(),
            register,
            scale: 1.0,
            operating_point: 0.0,
            range: Some([-8.0, 8.0]),
            safe: 1.0,
        };
        let mut guard = CommandGuard::new(std::slice::from_ref(&signal), 2.0, 4.0, false);
        guard.take_over(&[4.0]);
        let nan = f64::NAN;
        let wanted = [0.0, 0.0, 0.0, 0.0, 99.0, 5.0, nan, nan, nan, nan, nan, nan, nan, 5.0, 5.0];
        let commands = Vec::from_iter((0..).zip(wanted).map(|(second, wanted)| {
            guard.advance(second.into(), Some(&[wanted]));
            guard.commands()[0]
        }));
        assert_eq!(commands, [4.0, 3.0, 2.0, 1.0, 8.0, 5.0, 5.0, 5.0, 4.0, 3.0, 2.0, 1.0, 1.0, 1.0, 2.0]);

        let mut guard = CommandGuard::new(&[signal], 2.0, 4.0, true);
        guard.take_over(&[4.0]);
        guard.advance(0.0, Some(&[0.5]));
        guard.advance(100.0, Some(&[1.5]));
        assert_eq!(guard.commands(), [5.0]);
    }
}
