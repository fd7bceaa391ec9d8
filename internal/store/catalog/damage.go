package catalog

import (
	"fmt"

	"cmmail/internal/store/outage"
)

// maxFaults bounds the faults that one [Damage] lists.
const maxFaults = 100

// Damage is the error of a catalog that does not read as it was written. It counts as an outage,
// so nobody gives anything up because of it.
type Damage struct {
	// Faults says what does not read, and where. Unlisted counts the faults beyond those.
	Faults   []string
	Unlisted int
}

func newDamage(format string, args ...any) *Damage {
	damage := &Damage{}
	damage.add(format, args...)
	return damage
}

func (d *Damage) add(format string, args ...any) {
	if len(d.Faults) == maxFaults {
		d.Unlisted++
		return
	}
	d.Faults = append(d.Faults, fmt.Sprintf(format, args...))
}

// orNil returns nil if there is no fault.
func (d *Damage) orNil() error {
	if len(d.Faults) == 0 {
		return nil
	}
	return d
}

func (d *Damage) Error() string {
	text := d.Faults[0]
	if more := len(d.Faults) - 1 + d.Unlisted; more > 0 {
		text += fmt.Sprintf(", and %d more faults", more)
	}
	return "the catalog is damaged (" + text + "): run cmstore check --repair"
}

// Unwrap marks the error as an outage.
func (*Damage) Unwrap() error {
	return outage.Err
}

func damagedRecord(table, key string) *Damage {
	return newDamage("the record %.80q in the table %s does not match its checksum", key, table)
}
