package queue

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"cmmail/internal/store/disk"
)

// RevisionMark ends the ID of a draft that replaces an entry.
const RevisionMark = "-2"

// A Draft is an entry that is being written. Write takes the skeleton.
type Draft struct {
	ID string

	queue     *Queue
	file      *os.File
	encrypter io.WriteCloser
	keyName   string // of the key under which it was begun
	// wasRenamed is set if Commit failed after the file had taken the name of an entry.
	wasRenamed bool
}

// NewDraft starts an entry. End it with Commit or Discard.
func (q *Queue) NewDraft() (*Draft, error) {
	// An id starts with the time, so that ids sort by age.
	return q.newDraft(fmt.Sprintf("%011X%.6s", time.Now().UnixMilli(), rand.Text()))
}

// Revise starts a draft with an entry's skeleton. Its Commit replaces the entry in one step.
func (q *Queue) Revise(e *Entry) (*Draft, error) {
	d, err := q.newDraft(e.ID + RevisionMark)
	if err != nil {
		return nil, err
	}
	if _, err := io.Copy(d, io.NewSectionReader(e.Skeleton, 0, e.skeletonSize)); err != nil {
		return nil, errors.Join(err, d.Discard())
	}
	return d, nil
}

func (q *Queue) newDraft(id string) (*Draft, error) {
	file, err := disk.Create(q.path(id, draftExt))
	if err != nil {
		return nil, err
	}
	d := &Draft{ID: id, queue: q, file: file, keyName: q.key.String()}
	d.encrypter, err = q.key.Encrypt(file)
	if err != nil {
		return nil, errors.Join(err, d.Discard())
	}
	return d, nil
}

func (d *Draft) Write(p []byte) (int, error) {
	return d.encrypter.Write(p)
}

// ReadBack passes what was written to read. The draft can then only be discarded.
func (d *Draft) ReadBack(read func(io.ReaderAt) error) error {
	if err := d.encrypter.Close(); err != nil {
		return err
	}
	file, err := os.Open(d.file.Name())
	if err != nil {
		return err
	}
	defer file.Close()
	content, err := d.queue.decrypt(file)
	if err != nil {
		return err
	}
	return read(content)
}

// Announce makes sure that [Queue.Recover] will find the draft after a crash. Call it before
// doing anything that would then need undoing.
func (d *Draft) Announce() error {
	return disk.SyncDir(d.queue.dir)
}

// Commit makes the entry durable.
func (d *Draft) Commit(env *Envelope) error {
	if err := d.finish(env); err != nil {
		return err
	}
	d.queue.rekeying.RLock()
	defer d.queue.rekeying.RUnlock()
	if d.keyName != d.queue.key.String() {
		if err := d.queue.rekey(d.file.Name()); err != nil {
			return fmt.Errorf("encrypting under the new key: %w", err)
		}
	}
	if id, isRevision := strings.CutSuffix(d.ID, RevisionMark); isRevision {
		return d.replaceEntry(id)
	}
	return d.becomeEntry()
}

// finish appends the envelope, and syncs the file.
func (d *Draft) finish(env *Envelope) error {
	env.Format = formatVersion
	packed := packDecisions(env.Decisions, env.Recipients)
	data, err := json.Marshal(storedEnvelope{Envelope: env, packedDecisions: packed})
	if err != nil {
		return fmt.Errorf("encoding the envelope: %w", err)
	}
	if _, err := d.Write(binary.BigEndian.AppendUint64(data, uint64(len(data)))); err != nil {
		return err
	}
	if err := d.encrypter.Close(); err != nil {
		return err
	}
	return disk.Finish(d.file)
}

func (d *Draft) becomeEntry() error {
	entryPath := d.queue.path(d.ID, entryExt)
	err := disk.Rename(d.file.Name(), entryPath)
	if err != nil && d.lostItsName() {
		// Only the folder's sync failed. The sender will get a 4xx, so the file must not pass for
		// an accepted message. If it cannot be renamed back, Withdraw removes it.
		d.wasRenamed = true
		_ = os.Rename(entryPath, d.file.Name())
	}
	return err
}

func (d *Draft) replaceEntry(id string) error {
	err := replace(d.file.Name(), d.queue.path(id, entryExt))
	if err != nil && d.lostItsName() {
		// Only the folder's sync failed. The revision is all that is left of the message, so it stays.
		return nil
	}
	return err
}

func (d *Draft) lostItsName() bool {
	_, err := os.Stat(d.file.Name())
	return err != nil
}

// Withdraw makes sure that a draft whose Commit has failed will not be taken for an entry.
// Until it has succeeded, the draft's media must stay.
func (d *Draft) Withdraw() error {
	if !d.wasRenamed {
		return nil
	}
	// Unlike a rename, this works on a full disk.
	if err := removeIfThere(d.queue.path(d.ID, entryExt)); err != nil {
		return err
	}
	return disk.SyncDir(d.queue.dir)
}

// Discard deletes a draft that was not committed.
func (d *Draft) Discard() error {
	d.Abandon()
	return removeIfThere(d.file.Name())
}

// Abandon closes a draft, and leaves it for [Queue.Recover].
func (d *Draft) Abandon() {
	_ = d.file.Close() // Its content is of no more use.
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
