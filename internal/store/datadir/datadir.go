// Package datadir knows what lies beside the store in data_dir. Use it to ask whether a folder
// still holds anything that depends on a store or on its key.
package datadir

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// encryptedExt ends the name of every queue entry and every blob.
const encryptedExt = ".age"

// Queue returns the folder of the mail queue in dir.
func Queue(dir string) string {
	return filepath.Join(dir, "queue")
}

// HasMail reports whether mail is waiting in the queue of dir.
func HasMail(dir string) bool {
	return anyEntry(Queue(dir), isEncrypted)
}

// HasData reports whether dir has anything that a store has encrypted. Queue entries lie one
// folder deep, and blobs two folders deep.
func HasData(dir string) bool {
	return anyEntry(dir, func(folder string) bool {
		return anyEntry(folder, func(path string) bool {
			return isEncrypted(path) || anyEntry(path, isEncrypted)
		})
	})
}

func isEncrypted(path string) bool {
	return strings.HasSuffix(path, encryptedExt)
}

// anyEntry reports whether the path of an entry in dir matches. It stops reading at the first
// match, because a queue can be very long. What cannot be read as a folder has no entries.
func anyEntry(dir string, matches func(path string) bool) bool {
	const namesAtOnce = 64

	folder, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return false
	}
	defer folder.Close()

	for {
		names, err := folder.Readdirnames(namesAtOnce)
		for _, name := range names {
			if matches(filepath.Join(dir, name)) {
				return true
			}
		}
		if err != nil {
			return false
		}
	}
}
