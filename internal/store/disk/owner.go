package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Adopt gives a tree that root has created to the owner of the folder above it.
// It does nothing for any other user.
func Adopt(dir string) error {
	parent := filepath.Dir(dir)
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, walkErr error) error {
		return errors.Join(walkErr, copyOwner(path, parent))
	})
}

// keepOwner gives a file the owner of the one that it will replace, or else of that one's folder.
func keepOwner(path, replaced string) error {
	if _, err := os.Stat(replaced); err != nil {
		return copyOwner(path, filepath.Dir(replaced))
	}
	return copyOwner(path, replaced)
}

// copyOwner gives path, which this process has created, the owner and group of model.
// It does nothing unless the process runs as root.
func copyOwner(path, model string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(model)
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 && int(owner.Gid) == os.Getegid() {
		return nil
	}
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}
