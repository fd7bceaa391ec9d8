package queue

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// Rekey encrypts every entry anew, under the newest identity of the queue's key. The queue stays
// in use meanwhile. It returns the entries that were too damaged for that.
func (q *Queue) Rekey() (damaged []string, err error) {
	// Any draft that is committed after this lock has seen the new key.
	q.rekeying.Lock()
	ids, err := q.IDs()
	q.rekeying.Unlock()
	if err != nil {
		return nil, err
	}

	for _, id := range ids {
		q.rekeying.Lock()
		err := q.rekey(q.path(id, entryExt))
		q.rekeying.Unlock()

		_, isDiskFault := errors.AsType[*fs.PathError](err)
		switch {
		case err == nil, errors.Is(err, fs.ErrNotExist): // The message may have left meanwhile.
		case isDiskFault:
			return damaged, err
		default:
			damaged = append(damaged, id)
		}
	}
	return damaged, nil
}

// rekey replaces one file. A fault of the disk is a [*fs.PathError], and damage is not.
func (q *Queue) rekey(path string) error {
	old, err := os.Open(path)
	if err != nil {
		return err
	}
	defer old.Close()
	content, err := q.decrypt(old)
	if err != nil {
		return err
	}

	temporary, err := writeReplacement(path, func(file *os.File) error {
		return q.encryptTo(file, content)
	})
	defer os.Remove(temporary) // This finds nothing once it has been renamed.
	if err != nil {
		return err
	}
	if err := replace(temporary, path); err != nil {
		return &fs.PathError{Op: "replace", Path: path, Err: err}
	}
	return nil
}

func (q *Queue) encryptTo(file *os.File, content io.Reader) error {
	encrypter, err := q.key.Encrypt(file)
	if err != nil {
		return err
	}
	_, err = io.Copy(encrypter, content)
	return errors.Join(err, encrypter.Close())
}
