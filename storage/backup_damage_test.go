package storage

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"cmmail/crypto"
)

func partialFaults(err error) []Fault {
	if partial, ok := errors.AsType[*PartialError](err); ok {
		return partial.Faults
	}
	return nil
}

// sendConverted stores a file that has one part.
func (f *fixture) sendConverted(owner string, content []byte) crypto.Token {
	token := f.send("", content, share(owner, "b"))
	job := f.openJob(f.link(token).Media.ID)
	f.check(f.addPart(job, "segment"))
	f.check(job.Advance(time.Second, true))
	f.check(job.Close())
	return token
}

func TestABackupSavesWhatIsSoundAndNamesTheRest(t *testing.T) {
	for name, kind := range map[string]backEnd{"embedded": embedded, "shared": postgresAndS3} {
		t.Run(name, func(t *testing.T) {
			f := openFixture(t, kind.options(t))
			sound := f.sendConverted("sound", clip)
			changed := f.sendConverted("changed", clip)
			missing := f.sendConverted("missing", clip)
			badPart := f.sendConverted("part", clip)
			f.overwrite(blobName(f.link(changed).Media.ID), []byte("cut"))
			f.check(f.blobs.Remove(blobName(f.link(missing).Media.ID)))
			f.overwrite(blobName(f.link(badPart).Media.Conversion.Newest), []byte("cut"))

			var backup bytes.Buffer
			if err := f.Backup(&backup, true, nil); len(partialFaults(err)) != 3 {
				t.Fatal("the backup:", err)
			}
			opts := kind.options(t)
			if err := Restore(&backup, opts, nil); len(partialFaults(err)) != 3 {
				t.Fatal("the restore:", err)
			}
			restored := openFixture(t, opts)
			if !bytes.Equal(restored.read(sound), clip) || !bytes.Equal(restored.read(badPart), clip) {
				t.Error("sound media is missing")
			}
			bothAreLost := restored.link(changed).Ended == Lost && restored.link(missing).Ended == Lost
			if !bothAreLost || restored.waitingJobs() != 1 {
				t.Error("damaged media is not marked as lost, or the rendition is not made anew")
			}

			// What is marked as lost is known, and fails no later backup.
			backup.Reset()
			restored.check(restored.Backup(&backup, true, nil))
			_, err := restoreEmbedded(t, backup.Bytes())
			restored.check(err)
		})
	}
}

func TestABackupFailsIfTheKeyFileIsNotTheKey(t *testing.T) {
	f := newFixture(t)
	other, err := crypto.NewKey()
	f.check(err)
	for _, text := range [][]byte{other.Marshal(), []byte("damaged")} {
		f.check(os.WriteFile(f.opts.KeyFile, text, 0o600))
		if err := f.Backup(io.Discard, true, nil); !says(err, "is not the key of the store") {
			t.Error("got", err)
		}
	}
}

// A failingWriter fails once, at an offset. If err is nil, it fails by a short write alone.
type failingWriter struct {
	offset int
	err    error
}

func (w *failingWriter) Write(p []byte) (int, error) {
	offset := w.offset
	w.offset -= len(p)
	if offset >= 0 && offset < len(p) {
		return offset, w.err
	}
	return len(p), nil
}

func TestNoFailedWriteGivesABackup(t *testing.T) {
	f := newFixture(t)
	f.sendConverted("a", []byte("short"))
	var whole bytes.Buffer
	f.check(f.Backup(&whole, true, nil))

	for offset := 0; offset < whole.Len(); offset += 200 {
		for _, failure := range []error{nil, syscall.ENOSPC} {
			err := f.Backup(&failingWriter{offset: offset, err: failure}, true, nil)
			if err == nil || partialFaults(err) != nil {
				t.Fatalf("after %v at byte %d: %v", failure, offset, err)
			}
		}
	}
}

func TestNoFlippedBitAndNoCutPassesARestore(t *testing.T) {
	f := newFixture(t)
	content := []byte("short")
	tokens := []crypto.Token{f.sendConverted("a", content), f.sendConverted("z", content)}
	var buffer bytes.Buffer
	f.check(f.Backup(&buffer, true, nil))
	backup := buffer.Bytes()

	stride := 499
	if os.Getenv("FAULTS") == "all" {
		stride = 1
	}
	random := rand.New(rand.NewPCG(1, 2))
	for offset := 0; offset < len(backup); offset += stride {
		if _, err := restoreEmbedded(t, backup[:offset]); err == nil || partialFaults(err) != nil {
			t.Fatalf("cut at byte %d: %v", offset, err)
		}

		flipped := slices.Clone(backup)
		flipped[offset] ^= 1 << random.IntN(8)
		restored, err := restoreEmbedded(t, flipped)
		if err == nil {
			t.Errorf("a flipped bit in byte %d has passed", offset)
		}
		if restored == nil {
			continue
		}
		lost := 0
		for _, token := range tokens {
			if restored.link(token).Ended == Lost {
				lost++
			} else if !bytes.Equal(restored.read(token), content) {
				t.Errorf("with byte %d flipped, a link gives other bytes", offset)
			}
		}
		if lost > 1 {
			t.Errorf("byte %d has cost %d files", offset, lost)
		}
		restored.Close()
	}
}
