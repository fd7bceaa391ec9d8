package admin

import (
	"bufio"
	"errors"
	"fmt"

	"cmmail/storage"
)

// Backup yields a backup, which has the server key if its argument is true. If it has met damage but
// is worth keeping, it yields the faults after all its data, and then fails.
var Backup = define("backup", backUpStore)

// backupStepSize is how many bytes of a backup are collected for one step.
const backupStepSize = 256 << 10

func backUpStore(sys *System, withKey bool, yield func(Step) error) error {
	w := bufio.NewWriterSize(&stepWriter{yield: yield}, backupStepSize)
	err := sys.Store.Backup(w, withKey, progressSteps(yield))
	partial, isPartial := errors.AsType[*storage.PartialError](err)
	if err != nil && !isPartial {
		return err
	}
	if err := w.Flush(); err != nil || !isPartial {
		return err
	}

	for _, fault := range partial.Faults {
		if err := yield(Step{Fault: &fault}); err != nil {
			return err
		}
	}
	return fmt.Errorf("faults in the store: %d. The backup has all that is sound, so keep it. "+
		"Copy any file that does not read back from an earlier one, then run cmstore check --repair",
		len(partial.Faults))
}
