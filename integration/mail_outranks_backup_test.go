package integration

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"cmmail/internal/testenv"
	"cmmail/storage"
)

const (
	smallDiskSize    = 7_000_000
	smallDiskMinFree = 400_000
	smallDiskClip    = 300_000
)

// startOnSmallDisk starts a system whose catalog is larger than its min_free.
func startOnSmallDisk(t *testing.T) *system {
	s := newSystem(t, fmt.Sprintf("store.min_free = '%dKB'", smallDiskMinFree/1000))
	s.putDataOnSmallDisk(smallDiskSize)
	s.storeForCrowd(clip, 900)
	if size := len(testenv.Read(t, s.path("data/catalog.db"))); size < 2*smallDiskMinFree {
		t.Fatalf("the catalog has only %d bytes", size)
	}
	s.start()
	return s
}

// storeForCrowd stores a file with many links while no server runs, which is quicker than mail.
func (s *system) storeForCrowd(content []byte, links int) {
	store, err := storage.Open(storage.Options{Dir: s.path("data"), Create: true})
	check(s.t, err)
	defer store.Close()
	upload, err := store.NewUpload()
	check(s.t, err)
	defer upload.Discard()
	_, err = upload.Write(content)
	check(s.t, errors.Join(err, upload.Close()))

	share := storage.Share{Account: storage.Account{Owner: "a@sender.test"}}
	for n := range links {
		share.Recipients = append(share.Recipients, fmt.Sprintf("member%d@plain.test", n))
	}
	file := storage.File{Upload: upload, Name: "crowd.wav", Type: "audio/wav"}
	_, err = store.Commit(storage.Batch{Files: []storage.File{file}, Shares: []storage.Share{share}})
	check(s.t, err)
}

// A pausedBackup is a cmstore backup whose output nobody reads yet.
type pausedBackup struct {
	cmd *exec.Cmd
	out *bufio.Reader
}

func (s *system) startPausedBackup() pausedBackup {
	cmd := s.command("cmstore", "backup", "-")
	out, err := cmd.StdoutPipe()
	check(s.t, err)
	check(s.t, cmd.Start())
	b := pausedBackup{cmd: cmd, out: bufio.NewReader(out)}
	s.t.Cleanup(b.kill)
	_, err = b.out.Peek(1)
	check(s.t, err)
	return b
}

func (b pausedBackup) kill() {
	b.cmd.Process.Kill()
	b.cmd.Wait()
}

func (b pausedBackup) finish(t *testing.T) []byte {
	content, err := io.ReadAll(b.out)
	check(t, err)
	check(t, b.cmd.Wait())
	return content
}

func TestMailOutranksABackupOnAFullDisk(t *testing.T) {
	t.Parallel()
	s := startOnSmallDisk(t)
	sent := 0
	send := func(expires string) (link string, content []byte) {
		sent++
		content = testenv.WAV(smallDiskClip, byte(sent))
		to := fmt.Sprintf("b%d@plain.test", sent)
		s.send(mailWith(content, "CM-Expires: "+expires), to)
		s.drain()
		return s.relay.wait(to).link(t), content
	}

	live, liveContent := send("30d")
	var expired []string
	for s.countInLog("msg=evicted") == 0 {
		link, _ := send("0s")
		expired = append(expired, link)
	}

	first := s.startPausedBackup()
	second := s.startPausedBackup()
	dying := s.startPausedBackup()
	for range expired {
		send("0s")
	}
	dying.kill()
	wantContains(t, s.cmstore("check"), "The store is sound.")
	backups := [][]byte{first.finish(t), second.finish(t)}

	// A backup to the same disk takes neither the queue's room nor that of expendable media.
	evictions := s.countInLog("msg=evicted")
	wantContains(t, s.cmstoreFails("backup", s.path("data/backup.tar")), "store.min_free", "another disk")
	if free := s.freeDisk(); free < smallDiskMinFree*3/4 || s.countInLog("msg=evicted") > evictions+1 {
		t.Errorf("after a backup to the same disk, %d bytes are free, or media was evicted", free)
	}

	for _, backup := range backups {
		restored := newSystem(t)
		restored.cmstore("restore", restored.writeFile("backup.tar", backup))
		restored.start()
		wantContains(t, restored.cmstore("check"), "The store is sound.")
		wantFile(t, strings.Replace(live, s.url, restored.url, 1), liveContent)
		last := get(t, strings.Replace(expired[len(expired)/2], s.url, restored.url, 1))
		if last.status != http.StatusOK {
			wantContains(t, last.body, "had expired")
		}
	}
}

func TestADiskWithNoByteFreeCanBeCheckedAndBackedUp(t *testing.T) {
	t.Parallel()
	s := startOnSmallDisk(t)
	link := s.sendClip(1, "b@plain.test")
	s.drain()
	check(t, os.WriteFile(s.path("data/filler"), make([]byte, s.freeDisk()), 0o600))

	wantContains(t, s.cmstore("check", "--repair"), "The store is sound.")
	s.cmstore("backup", s.path("running.tar"))
	s.stop()
	wantContains(t, s.cmstore("check"), "The store is sound.")
	s.cmstore("backup", s.path("stopped.tar"))

	restored := newSystem(t)
	restored.cmstore("restore", s.path("stopped.tar"))
	restored.start()
	wantFile(t, strings.Replace(link, s.url, restored.url, 1), testenv.WAV(200_000, 1))
}

func TestAStoreCanBeMovedOffAFullDisk(t *testing.T) {
	t.Parallel()
	s := startOnSmallDisk(t)
	s.send(mailWith(testenv.WAV(2_000_000, 1)), "b@plain.test")
	s.drain()
	check(t, os.WriteFile(s.path("data/filler"), make([]byte, s.freeDisk()-smallDiskMinFree), 0o600))

	moved := func(blobs string) string {
		check(t, os.Mkdir(blobs, 0o700))
		setting := fmt.Sprintf("store.blobs = 'file://%s'\n", blobs)
		return s.writeFile("new.toml", []byte(setting+readText(t, s.path("cmmail.toml"))))
	}
	wantContains(t, s.cmstoreFails("migrate", "--to", moved(s.path("data/beside"))), "store.min_free")
	s.stop()
	s.cmstore("migrate", "--to", moved(s.path("elsewhere")))
	check(t, os.Rename(s.path("new.toml"), s.path("cmmail.toml")))
	wantContains(t, s.cmstore("check"), "The store is sound.")
}
