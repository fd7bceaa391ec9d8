package admin

import "bufio"

// Backup yields a backup, which has the server key if its argument is true.
var Backup = define("backup", backUpStore)

// backupStepSize is how many bytes of a backup are collected for one step.
const backupStepSize = 256 << 10

func backUpStore(sys *System, withKey bool, yield func(Step) error) error {
	w := bufio.NewWriterSize(&stepWriter{yield: yield}, backupStepSize)
	if err := sys.Store.Backup(w, withKey, progressSteps(yield)); err != nil {
		return err
	}
	return w.Flush()
}
