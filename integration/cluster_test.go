package integration

import (
	"bytes"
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
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// fourNodes is a cluster of two MTAs, a and b, and two media nodes, x and y.
type fourNodes struct {
	*cluster
	a, b, x, y *system
}

func (c fourNodes) all() []*system {
	return []*system{c.a, c.b, c.x, c.y}
}

func TestFourNodesAreOneSystem(t *testing.T) {
	t.Parallel()
	const quota = `store.quotas = {"racer@sender.test" = "1100KB"}`
	c := fourNodes{cluster: newCluster(t)}
	c.a = c.startMTA(quota)
	c.b = c.startMTA(quota)
	c.x = c.startMedia()
	c.y = c.startMedia()
	if conn, err := net.Dial("tcp", c.x.filter); err == nil {
		conn.Close()
		t.Error("a media node takes mail")
	}

	link := c.wantMailToPlayEverywhere(t, c.a, c.x, 3)
	c.wantMailToPlayEverywhere(t, c.b, c.y, 4)
	waitFor(t, "the four downloads to be counted", func() bool { return c.b.list()[0].Links[0].Downloads == 4 })

	c.wantReplyAcrossNodes(t, link)
	c.wantCodesAndLoginsAcrossNodes(t)

	// A revocation holds everywhere at once.
	first := c.a.list()[0]
	c.y.cmstore("revoke", first.ID, first.Links[0].Recipient)
	for _, node := range c.all() {
		wantStatus(t, node.nodeURL(link)+"/master.m3u8", http.StatusGone)
	}

	c.wantQuotaToHoldInARace(t)
	wantContains(t, c.x.cmstore("check"), "sound")
	c.wantOnlyCiphertextInTheBucket(t)
}

// wantMailToPlayEverywhere sends a video through one MTA, and returns its link.
func (c fourNodes) wantMailToPlayEverywhere(t *testing.T, mta, rtspNode *system, seconds int) string {
	file := numberedVideo(t, "320x180", seconds)
	link := mta.mailFile(file)
	// The MTAs have no ffmpeg, so they wait for the renditions that a media node makes.
	for _, node := range c.all() {
		wantFile(t, node.nodeURL(link), testenv.Read(t, file))
		if got := playInFFmpeg(t, "", node.nodeURL(link)+"/master.m3u8", ""); got.frames != 10*seconds {
			t.Errorf("%d frames", got.frames)
		}
	}

	url := rtspNode.rtspURL(link)
	probe := exec.Command("ffprobe", "-show_streams", "-analyzeduration", "200000", "-rtsp_transport", "tcp", url)
	wantContains(t, output(t, probe), "codec_name=h264")
	return link
}

// wantReplyAcrossNodes sends each request of one reply to another node. The last is a media node, which sends no mail.
func (c fourNodes) wantReplyAcrossNodes(t *testing.T, link string) {
	id := beginUpload(t, c.a.nodeURL(link), len(clip))
	upload := link + "/uploads/" + id
	request(t, httpClient, http.MethodPatch, c.x.nodeURL(upload), string(clip[:1000]), "Upload-Offset", "0")
	request(t, httpClient, http.MethodPatch, c.b.nodeURL(upload), string(clip[1000:]), "Upload-Offset", "1000")
	got := post(t, c.y.nodeURL(link)+"/reply", fmt.Sprintf(`{"upload": %q}`, id))
	if got.status != http.StatusCreated {
		t.Fatal(got)
	}
	wantFile(t, c.x.nodeURL(c.relay.wait("a@sender.test").link(t)), clip)
}

func (c fourNodes) wantCodesAndLoginsAcrossNodes(t *testing.T) {
	c.a.send(mailWith(clip, "CM-Access: recipient"), "private@plain.test")
	private := c.relay.wait("private@plain.test").link(t)
	code := c.x.askCode(c.x.nodeURL(private), "private@plain.test")
	cookie := postCode(t, c.y.nodeURL(private), code).cookie()
	original := c.b.nodeURL(private) + "/original"
	if get(t, original, "Cookie", cookie).status != http.StatusOK {
		t.Error("the code does not open the link elsewhere")
	}
	wantStatus(t, original, http.StatusForbidden)

	owner := signInWith(c.b, c.y.nodeURL(c.x.loginLink("a@sender.test")))
	wantContains(t, owner.homePage(), "numbered.mp4")
}

func (c fourNodes) wantQuotaToHoldInARace(t *testing.T) {
	mtas := []*system{c.a, c.b}
	codes := make([]string, 12)
	inParallel(len(codes), len(codes), func(i int) {
		mail := mailWith(testenv.WAV(200_000, byte(i)))
		codes[i] = sendMail(t, mtas[i%2].filter, "racer@sender.test", mail, "b@plain.test")[:3]
	})

	slices.Sort(codes)
	if strings.Join(codes, " ") != strings.Repeat("250 ", 5)+strings.Repeat("452 ", 6)+"452" {
		t.Errorf("twelve files of 200 KB under a quota of 1,100: %v", codes)
	}
}

func (c fourNodes) wantOnlyCiphertextInTheBucket(t *testing.T) {
	objects := 0
	filepath.WalkDir(filepath.Join(c.s3.Objects(), "cmmail"), func(path string, _ fs.DirEntry, _ error) error {
		content, err := os.ReadFile(path)
		if err != nil {
			return nil // It is a folder, or it has just been removed.
		}
		objects++
		if !bytes.HasPrefix(content, []byte("age-encryption.org/v1\n")) || bytes.Contains(content, clip[5000:5032]) {
			t.Errorf("%s is not ciphertext", path)
		}
		return nil
	})
	if objects < 10 || len(c.a.files("media", "renditions")) > 0 {
		t.Errorf("the bucket has %d objects", objects)
	}
}

func TestANodeDiesMidTranscodeAndMidStream(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	mta := c.startMTA()
	victim := c.startMedia()
	file := testenv.FFmpeg(t, "long.mp4",
		"-f lavfi -i testsrc2=s=640x360:r=25:d=24 -f lavfi -i sine=d=24 -pix_fmt yuv420p -preset ultrafast -b:v 4M")
	content := testenv.Read(t, file)
	link := mta.mailFile(file)

	download, err := httpClient.Get(victim.nodeURL(link) + "/original")
	check(t, err)
	defer download.Body.Close()
	waitFor(t, "the first segments", func() bool { return c.queryNumber("SELECT count(*) FROM cmmail_parts") >= 2 })
	waitFor(t, "a lease", func() bool {
		return c.queryNumber("SELECT count(*) FROM cmmail_leases WHERE key LIKE 'convert%'") > 0
	})
	victim.kill()
	if info := get(t, mta.nodeURL(link)+"/info.json"); !strings.Contains(info.body, `"ready":false`) {
		t.Fatal("the node was killed too late:", info.body)
	}

	survivor := c.startMedia()
	begun, err := io.ReadAll(download.Body)
	brokeOff := err != nil
	rest := get(t, survivor.nodeURL(link)+"/original", "Range", fmt.Sprintf("bytes=%d-", len(begun)))
	if !brokeOff || string(begun)+rest.body != string(content) {
		t.Errorf("a download that broke off after %d bytes (%v) does not go on elsewhere", len(begun), err)
	}

	waitForReady(t, mta.nodeURL(link))
	if got := playInFFmpeg(t, "", survivor.nodeURL(link)+"/master.m3u8", ""); got.frames != 600 || got.sound < 23.9 {
		t.Errorf("after the takeover: %+v", got)
	}

	// The survivor also takes over the sweeping.
	mta.stop()
	waitFor(t, "the survivor to sweep", func() bool { return slices.Contains(survivor.leases(), "sweep") })
	wantContains(t, survivor.cmstore("check"), "sound")

	// A revocation ends a download that is under way on another node.
	download, err = httpClient.Get(survivor.nodeURL(link) + "/original")
	check(t, err)
	defer download.Body.Close()
	sending := mta.list()[0]
	mta.cmstore("revoke", sending.ID, sending.Links[0].Recipient)
	// The server checks the link again every two seconds. Until the test reads, the download cannot finish.
	time.Sleep(2100 * time.Millisecond)
	if got, err := io.ReadAll(download.Body); err == nil {
		t.Errorf("it gave all %d bytes", len(got))
	}
}
