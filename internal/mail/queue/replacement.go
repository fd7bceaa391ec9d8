package queue

import (
	"errors"
	"os"

	"cmmail/internal/store/disk"
)

// writeReplacement writes and syncs the file that is to take the place of path. It returns that file's
// path even with an error, and the caller must rename or remove it.
func writeReplacement(path string, write func(*os.File) error) (string, error) {
	temporary := path + wasteExt
	_ = os.Remove(temporary) // A process that was killed may have left one.
	file, err := disk.Create(temporary)
	if err != nil {
		return temporary, err
	}
	return temporary, errors.Join(write(file), disk.Finish(file))
}
