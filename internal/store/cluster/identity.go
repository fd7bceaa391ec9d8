package cluster

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
)

const (
	// idFile holds a node's id. It lies in data_dir, because the holds of the queue in that folder
	// are filed under the id.
	idFile   = "node"
	idLength = 12

	lockRetry = 50 * time.Millisecond
)

var idPattern = regexp.MustCompile(fmt.Sprintf(`^[a-z2-7]{%d}$`, idLength))

// LockDir reserves a node's folder for this process until the result is closed. If another
// process has it for longer than wait, the error is [catalog.ErrBusy].
func LockDir(dir string, wait time.Duration) (io.Closer, error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := lock(folder, time.Now().Add(wait)); err != nil {
		folder.Close()
		return nil, err
	}
	return folder, nil
}

func lock(folder *os.File, deadline time.Time) error {
	for {
		err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		switch {
		case err == nil:
			return nil
		case !errors.Is(err, syscall.EWOULDBLOCK):
			return &fs.PathError{Op: "lock", Path: folder.Name(), Err: err}
		case time.Now().After(deadline):
			return fmt.Errorf("opening %s: %w: each node needs a data_dir of its own", folder.Name(), catalog.ErrBusy)
		}
		time.Sleep(lockRetry)
	}
}

// NodeID returns the id that is saved in a folder. If there is none, it returns a new id, which
// it does not save.
func NodeID(dir string) (id string, saved bool, err error) {
	path := filepath.Join(dir, idFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return strings.ToLower(rand.Text()[:idLength]), false, nil
	}
	if err != nil {
		return "", false, err
	}
	id = strings.TrimSpace(string(text))
	if !idPattern.MatchString(id) {
		return "", false, fmt.Errorf("%s is damaged: write into it the ID that cmstore node list on another node "+
			"shows for this folder, or else delete it, and this node gets a new ID", path)
	}
	return id, true, nil
}

// SaveNodeID durably gives a folder its id.
func SaveNodeID(dir, id string) error {
	return disk.WriteFile(filepath.Join(dir, idFile), []byte(id+"\n"))
}
