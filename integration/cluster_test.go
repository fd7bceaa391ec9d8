package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestFourNodesAreOneSystem(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	quota := `store.quotas = {"racer@sender.test" = "1100KB"}`
	a, b, x, y := c.startMTA(quota), c.startMTA(quota), c.startMedia(), c.startMedia()
	if conn, err := net.Dial("tcp", x.filter); err == nil {
		conn.Close()
		t.Error("a media node takes mail")
	}

	t.Log("Mail that one accepts plays from each other.")
	var links []string
	for i, mta := range []*system{a, b} {
		file := numbered(t, "320x180", 3+i)
		link := mta.mailFile(file)
		// The MTAs have no ffmpeg, so they wait for another node's.
		for _, node := range []*system{a, b, x, y} {
			wantFile(t, node.at(link), testenv.Read(t, file))
			if got := playInFFmpeg(t, "", node.at(link)+"/master.m3u8", ""); got.frames != 30+10*i {
				t.Errorf("%d frames", got.frames)
			}
		}
		wantAll(t, output(t, exec.Command("ffprobe", "-show_streams", "-analyzeduration", "200000", "-rtsp_transport", "tcp", []*system{x, y}[i].rtspURL(link))), "codec_name=h264")
		links = append(links, link)
	}
	waitFor(t, "the four downloads to be counted", func() bool { return b.list()[0].Links[0].Downloads == 4 })

	t.Log("A reply whose pieces go to different nodes gets out from a media node.")
	var upload struct{ ID string }
	check(t, json.Unmarshal([]byte(request(t, oneShot, "POST", a.at(links[0])+"/uploads", fmt.Sprintf(`{"size": %d}`, len(clip))).body), &upload))
	for i, node := range []*system{x, b} {
		request(t, oneShot, "PATCH", node.at(links[0])+"/uploads/"+upload.ID, string(clip[i*1000:[]int{1000, len(clip)}[i]]), "Upload-Offset", fmt.Sprint(i*1000))
	}
	if got := request(t, oneShot, "POST", y.at(links[0])+"/reply", fmt.Sprintf(`{"upload": %q}`, upload.ID)); got.status != http.StatusCreated {
		t.Fatal(got)
	}
	wantFile(t, x.at(c.relay.wait("a@sender.test").link(t)), clip)

	t.Log("Codes and logins work wherever they are used.")
	a.send(mailWith(clip, "CM-Access: recipient"), "private@plain.test")
	private := c.relay.wait("private@plain.test").link(t)
	cookie, _, _ := strings.Cut(postCode(t, y.at(private), x.askCode(x.at(private), "private@plain.test")).header.Get("Set-Cookie"), ";")
	if get(t, b.at(private)+"/original", "Cookie", cookie).status != http.StatusOK || get(t, b.at(private)+"/original").status != http.StatusForbidden {
		t.Error("the code does not open the link elsewhere")
	}
	session := enterWith(b, y.at(x.ticket("a@sender.test")))
	wantAll(t, request(t, session.client, "GET", session.home, "").body, "numbered.mp4")

	t.Log("A revocation holds everywhere at once.")
	y.cmstore("revoke", a.list()[0].ID, a.list()[0].Links[0].Recipient)
	for _, node := range []*system{a, b, x, y} {
		if got := get(t, node.at(links[0])+"/master.m3u8"); got.status != http.StatusGone {
			t.Errorf("a revoked link gives %d", got.status)
		}
	}

	t.Log("Racing senders cannot overshoot a quota.")
	replies := make([]string, 12)
	var racing sync.WaitGroup
	for i := range replies {
		racing.Go(func() {
			replies[i] = try(t, []*system{a, b}[i%2].filter, "racer@sender.test", mailWith(testenv.WAV(200_000, byte(i))), "b@plain.test")[:3]
		})
	}
	racing.Wait()
	if slices.Sort(replies); strings.Join(replies, " ") != strings.Repeat("250 ", 5)+strings.Repeat("452 ", 6)+"452" {
		t.Errorf("twelve files of 200 KB under a quota of 1,100: %v", replies)
	}

	wantAll(t, x.cmstore("check"), "sound")
	objects := 0
	filepath.WalkDir(filepath.Join(c.s3.Objects(), "cmmail"), func(path string, d fs.DirEntry, err error) error {
		if content, err := os.ReadFile(path); err == nil && !d.IsDir() {
			if objects++; !bytes.HasPrefix(content, []byte("age-encryption.org/v1\n")) || bytes.Contains(content, clip[5000:5032]) {
				t.Errorf("%s is not ciphertext", path)
			}
		}
		return nil
	})
	if objects < 10 || len(a.files("media", "renditions")) > 0 {
		t.Errorf("the bucket has %d objects", objects)
	}
}

func TestANodeDiesMidTranscodeAndMidStream(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	mta, doomed := c.startMTA(), c.startMedia()
	file := testenv.FFmpeg(t, "long.mp4", "-f lavfi -i testsrc2=s=640x360:r=25:d=24 -f lavfi -i sine=d=24 -pix_fmt yuv420p -preset ultrafast -b:v 4M")
	content, link := testenv.Read(t, file), mta.mailFile(file)
	download, err := oneShot.Get(doomed.at(link) + "/original")
	check(t, err)
	defer download.Body.Close()
	waitFor(t, "the first segments", func() bool { return c.count("SELECT count(*) FROM cmmail_parts") >= 2 })
	waitFor(t, "a lease", func() bool { return c.count("SELECT count(*) FROM cmmail_leases WHERE key LIKE 'convert%'") > 0 })
	doomed.kill()
	if info := get(t, mta.at(link)+"/info.json"); !strings.Contains(info.body, `"ready":false`) {
		t.Fatal("the node was killed too late:", info.body)
	}

	heir := c.startMedia()
	begun, err := io.ReadAll(download.Body)
	rest := get(t, heir.at(link)+"/original", "Range", fmt.Sprintf("bytes=%d-", len(begun)))
	if err == nil || string(begun)+rest.body != string(content) {
		t.Errorf("a download that broke off after %d bytes (%v) does not go on elsewhere", len(begun), err)
	}
	waitForReady(t, mta.at(link))
	if got := playInFFmpeg(t, "", heir.at(link)+"/master.m3u8", ""); got.frames != 600 || got.sound < 23.9 {
		t.Errorf("after the takeover: %+v", got)
	}

	t.Log("The sweeping passes on too.")
	mta.stop()
	waitFor(t, "the heir to sweep", func() bool { return slices.Contains(heir.leases(), "sweep") })
	wantAll(t, heir.cmstore("check"), "sound")

	t.Log("A revocation ends a download that is under way on another node.")
	download, err = oneShot.Get(heir.at(link) + "/original")
	check(t, err)
	defer download.Body.Close()
	sending := mta.list()[0]
	mta.cmstore("revoke", sending.ID, sending.Links[0].Recipient)
	time.Sleep(2100 * time.Millisecond) // the server is blocked meanwhile, and looks again every two seconds
	if got, err := io.ReadAll(download.Body); err == nil {
		t.Errorf("it gave all %d bytes", len(got))
	}
}
