package storage

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// limitDisk makes the disk full once it has so many originals.
func (f *fixture) limitDisk(files int) {
	f.freeDisk = func() (int64, error) {
		return int64((files - len(f.list(mediaFolder))) * len(clip)), nil
	}
}

func newEvictingFixture(t *testing.T) *fixture {
	opts := embedded.options(t)
	opts.Policy = oldestFirst{}
	return openFixture(t, opts)
}

// A pausingWriter calls pause once, before the write that passes an offset.
type pausingWriter struct {
	bytes.Buffer
	offset int
	pause  func()
}

func (w *pausingWriter) Write(p []byte) (int, error) {
	if w.Len() <= w.offset && w.offset < w.Len()+len(p) {
		w.pause()
	}
	return w.Buffer.Write(p)
}

// restoreEmbedded restores a backup, and opens the store unless the backup was refused.
func restoreEmbedded(t *testing.T, backup []byte) (*fixture, error) {
	opts := embedded.options(t)
	err := Restore(bytes.NewReader(backup), opts, nil)
	if _, isPartial := errors.AsType[*PartialError](err); err != nil && !isPartial {
		return nil, err
	}
	return openFixture(t, opts), err
}

// openButDeleted lists the deleted files under a folder that still take room.
func openButDeleted(dir string) []string {
	var held []string
	descriptors, _ := filepath.Glob("/proc/self/fd/*")
	for _, descriptor := range descriptors {
		path, _ := os.Readlink(descriptor)
		if strings.HasPrefix(path, dir) && strings.HasSuffix(path, "(deleted)") {
			held = append(held, path)
		}
	}
	return held
}

func TestMailOutranksABackupWhereverThatPauses(t *testing.T) {
	for _, offset := range []int{0, 3000, 100_000, 300_000, 500_000} {
		f := newEvictingFixture(t)
		f.limitDisk(3)
		live := f.send("", clip, expiringShare("live", time.Hour))
		expired := f.send("", clip, expiredShare("expired"))
		deleted := f.commit("queued", clip, share("deleted", "b"))[0]

		backup := &pausingWriter{offset: offset, pause: func() {
			f.check(f.Delete(deleted.Sendings[0]))
			f.check(f.Release("queued"))
			f.check(f.tryCommit(share("first", "b")))
			if f.link(expired).Ended != "" {
				t.Error("media was evicted while deleted media stayed for the backup")
			}
			f.check(f.tryCommit(share("second", "b")))
			if held := openButDeleted(f.opts.Dir); len(f.files()) != 3 || held != nil {
				t.Errorf("the disk has %v and %v", f.files(), held)
			}
		}}
		f.check(f.Backup(backup, true, nil))

		restored, err := restoreEmbedded(t, backup.Bytes())
		f.check(err)
		if faults := restored.faults(); len(faults) > 0 || !bytes.Equal(restored.read(live), clip) {
			t.Errorf("paused at %d: %v, or live media is missing", offset, faults)
		}
		for want, link := range map[Ending]*Link{
			Evicted: restored.link(expired),
			Deleted: restored.link(deleted.Tokens[0][0]),
		} {
			wasSaved := link.Ended == "" && offset > 3000 && bytes.Equal(restored.read(link.token), clip)
			if link.Ended != want && !wasSaved {
				t.Errorf("paused at %d: a link is %q, want %q", offset, link.Ended, want)
			}
		}
	}
}

func TestOneNodesMailOutranksAnothersBackup(t *testing.T) {
	a, b := twoNodes(t)
	b.stopBackground()
	b.limitDisk(1)
	expired := a.send("", clip, expiredShare("expired"))

	backup := &pausingWriter{pause: func() { b.check(b.tryCommit(share("new", "b"))) }}
	a.check(a.Backup(backup, true, nil))
	restored, err := restoreEmbedded(t, backup.Bytes())
	a.check(err)
	if ended := restored.link(expired).Ended; ended != Evicted || len(restored.entries()) > 0 {
		t.Errorf("the link is %q, and the store has %v", ended, restored.entries())
	}
}

func TestCheckTakesNoEvictionForDamage(t *testing.T) {
	f := newEvictingFixture(t)
	f.limitDisk(3)
	for _, owner := range []string{"a", "b", "c"} {
		f.check(f.tryCommit(expiredShare(owner)))
	}

	owners := []string{"x", "y", "z"}
	faults, err := f.Check(true, func(int64, int64) error {
		for _, owner := range owners {
			f.check(f.tryCommit(share(owner, "b")))
		}
		owners = nil
		return nil
	})
	if err != nil || len(faults) > 0 || len(f.files()) != 3 {
		t.Errorf("got %v and %v, with %v", faults, err, f.files())
	}
}

func TestRotationKeepsTheOldKeyUntilTheLastBackupEnds(t *testing.T) {
	f := newFixture(t)
	sending := f.commit("", clip, share("a", "b"))[0].Sendings[0]
	backup := &pausingWriter{pause: func() {
		f.check(f.Backup(io.Discard, true, nil))
		if err := f.RotateKey(nil); !says(err, "a backup is running") {
			t.Error("during a backup:", err)
		}
	}}
	f.check(f.Backup(backup, true, nil))
	f.check(f.RotateKey(nil))

	restored, err := restoreEmbedded(t, backup.Bytes())
	f.check(err)
	_, err = restored.NewLink(sending, "c")
	f.check(err)
}
