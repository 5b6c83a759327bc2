//! A site: where each real agent listens, and in which registers its device keeps each signal.

use std::net::SocketAddr;
use std::ops::Range;

pub struct Site {
    pub key: SiteKey,
    /// The share of a tick for which an agent waits for its neighbours.
    pub deadline: f64,
    /// Without a usable measurement, an agent holds its commands for so many seconds.
    pub hold_time: f64,
    /// The seconds in which a command goes to its safe value, or from a device's set-point to the controller's.
    pub ramp_time: f64,
    /// There is one station for each agent of the network, in its order.
    pub stations: Vec<Station>,
}

/// The secret that authenticates a site's messages. It has no `Debug`, so that no log can show it.
pub struct SiteKey(pub [u8; 32]);

/// One agent and its device.
#[derive(Clone)]
pub struct Station {
    /// The agent takes messages at this address over UDP, and serves its metrics there over TCP.
    pub address: SocketAddr,
    pub device: SocketAddr,
    pub unit_id: u8,
    /// There is an entry for each of the agent's measurements. It is `None` for ∫ACE, which the agent sums itself.
    pub measurements: Vec<Option<DeviceSignal>>,
    pub commands: Vec<DeviceSignal>,
    /// The agent counts up in this register, so that the device can tell that the agent lives.
    pub heartbeat: Option<Register>,
    /// The device changes this register with each new measurement.
    pub counter: Option<Register>,
    /// The device sets this register to zero while it is off the grid.
    pub online: Option<Register>,
}

#[derive(Clone)]
pub struct DeviceSignal {
    pub label: String,
    pub register: Register,
    /// The signal is the register's number times `scale`, less `operating_point`.
    pub scale: f64,
    pub operating_point: f64,
    /// A measurement beyond this range is absurd, and a command is kept within it.
    pub range: Option<[f64; 2]>,
    /// The value to which a command returns when the measurements have failed.
    pub safe: f64,
}

/// One number in a device, which takes one or more Modbus registers of 16 bits.
#[derive(Clone, Copy)]
pub struct Register {
    pub table: RegisterTable,
    pub address: u16,
    pub data_type: DataType,
    pub is_low_word_first: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RegisterTable {
    Input,
    Holding,
}

#[derive(Clone, Copy, PartialEq)]
pub enum DataType {
    I16,
    U16,
    I32,
    U32,
    F32,
    F64,
}

impl DataType {
    pub fn words(self) -> usize {
        match self {
            Self::I16 | Self::U16 => 1,
            Self::I32 | Self::U32 | Self::F32 => 2,
            Self::F64 => 4,
        }
    }

    /// The numbers that a register of this type can hold. Devices use the one beyond to say that they have no value.
    pub fn range(self) -> [f64; 2] {
        match self {
            Self::I16 => [-f64::from(i16::MAX), i16::MAX.into()],
            Self::U16 => [0.0, (u16::MAX - 1).into()],
            Self::I32 => [-f64::from(i32::MAX), i32::MAX.into()],
            Self::U32 => [0.0, (u32::MAX - 1).into()],
            Self::F32 => [f32::MIN.into(), f32::MAX.into()],
            Self::F64 => [f64::MIN, f64::MAX],
        }
    }
}

impl Register {
    pub fn word(table: RegisterTable, address: u16) -> Self {
        Self { table, address, data_type: DataType::U16, is_low_word_first: false }
    }

    pub fn addresses(&self) -> Range<usize> {
        usize::from(self.address)..usize::from(self.address) + self.data_type.words()
    }

    /// Takes the words in the order of their addresses.
    pub fn decode(&self, words: &[u16]) -> f64 {
        let append = |bits: u64, &word: &u16| bits << 16 | u64::from(word);
        let bits = if self.is_low_word_first { words.iter().rfold(0, append) } else { words.iter().fold(0, append) };
        match self.data_type {
            DataType::I16 => (bits as i16).into(),
            DataType::I32 => (bits as i32).into(),
            DataType::U16 | DataType::U32 => bits as f64,
            DataType::F32 => f32::from_bits(bits as u32).into(),
            DataType::F64 => f64::from_bits(bits),
        }
    }

    /// A `number` beyond the type's range becomes the nearest one within it, and never wraps round.
    pub fn encode(&self, number: f64) -> Vec<u16> {
        let [least, most] = self.data_type.range();
        let bits = match self.data_type {
            DataType::F32 => (number.clamp(least, most) as f32).to_bits().into(),
            DataType::F64 => number.to_bits(),
            DataType::I16 | DataType::U16 | DataType::I32 | DataType::U32 => {
                number.clamp(least, most).round() as i64 as u64
            }
        };
        let words = (0..self.data_type.words()).map(|word| (bits >> (16 * word)) as u16);
        if self.is_low_word_first { words.collect() } else { words.rev().collect() }
    }
}

impl DeviceSignal {
    /// Returns NaN if the device says that it has no value.
    pub fn decode(&self, words: &[u16]) -> f64 {
        let (number, [least, most]) = (self.register.decode(words), self.register.data_type.range());
        if (least..=most).contains(&number) { number * self.scale - self.operating_point } else { f64::NAN }
    }

    pub fn encode(&self, value: f64) -> Vec<u16> {
        self.register.encode((value + self.operating_point) / self.scale)
    }

    pub fn admits(&self, value: f64) -> bool {
        value.is_finite() && self.range.is_none_or(|[least, most]| (least..=most).contains(&value))
    }

    pub fn clamped(&self, value: f64) -> f64 {
        self.range.map_or(value, |[least, most]| value.clamp(least, most))
    }
}

impl Station {
    /// The registers that the agent reads in each tick.
    pub fn read_registers(&self) -> impl Iterator<Item = Register> {
        self.measurements.iter().flatten().map(|signal| signal.register).chain(self.counter).chain(self.online)
    }

    pub fn written_registers(&self) -> impl Iterator<Item = Register> {
        self.commands.iter().map(|signal| signal.register).chain(self.heartbeat)
    }

    pub fn is_on_loopback(&self) -> bool {
        self.device.ip().is_loopback()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_the_words_that_modbus_devices_use() {
        let register = |data_type, is_low_word_first| Register {
            data_type,
            is_low_word_first,
            ..Register::word(RegisterTable::Input, 0)
        };
        let cases: [(_, _, _, &[u16]); 6] = [
            (DataType::F32, false, 50.0, &[0x4248, 0]),
            (DataType::F32, true, 50.0, &[0, 0x4248]),
            (DataType::F64, true, -2.0, &[0, 0, 0, 0xc000]),
            (DataType::I32, false, -65_537.0, &[0xfffe, 0xffff]),
            (DataType::U32, true, 65_538.0, &[2, 1]),
            (DataType::I16, false, -2.0, &[0xfffe]),
        ];
        for (data_type, is_low_word_first, number, words) in cases {
            let register = register(data_type, is_low_word_first);
            assert_eq!((&register.encode(number)[..], register.decode(words)), (words, number));
        }
        assert_eq!(register(DataType::I16, false).encode(40_000.0), [0x7fff]);
        assert_eq!(register(DataType::U16, false).encode(-1.0), [0]);
    }
}
