package integration

import (
	"crypto/sha256"
	"fmt"
	"mime"
	"net/http"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestLinkRoutes(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.max_lifetime = '50000d'")

	video := testenv.Read(t, sampleVideo())
	s.send("CM-Expires: 2099-01-20T09:00:00Z\r\n"+testenv.Attachment(`día \"1\".mp4`, video)+"\r\n", "b@plain.test")
	mail := s.relay.wait("b@plain.test")
	link := mail.link(t)
	wantContains(t, mail.data, "\r\nLink-Expiration: <"+link+"> Tue, 20 Jan 2099 09:00:00 +0000\r\n")
	if strings.Contains(mail.data, "CM-Expires") {
		t.Error("CM-Expires was passed on")
	}

	info := fmt.Sprint(getJSON[map[string]any](t, link+"/info.json"))
	const infoFormat = `map[access:anyone duration_s:8 expires:2099-01-20T09:00:00Z from:a@sender.test kind:file ` +
		`name:día "1".mp4 ready:false sha256:%x size:%d type:video/mp4]`
	if want := fmt.Sprintf(infoFormat, sha256.Sum256(video), len(video)); info != want {
		t.Errorf("info.json is %s, want %s", info, want)
	}

	head := request(t, httpClient, http.MethodHead, link+"/original", "")
	_, params, _ := mime.ParseMediaType(head.header.Get("Content-Disposition"))
	if params["filename"] != `día "1".mp4` || head.header.Get("Content-Length") != fmt.Sprint(len(video)) ||
		head.header.Get("Accept-Ranges") != "bytes" {
		t.Errorf("HEAD gives %v", head.header)
	}

	for _, c := range []struct {
		field, value string
		status       int
		body         []byte
	}{
		{field: "Range", value: "bytes=0-1", status: 206, body: video[:2]},
		{field: "Range", value: "bytes=65530-65540", status: 206, body: video[65530:65541]},
		{field: "Range", value: "bytes=-7", status: 206, body: video[len(video)-7:]},
		{field: "Range", value: "bytes=9999999-", status: 416, body: nil},
		{field: "Range", value: "bytes=" + strings.Repeat("0-1,", 1000) + "2-3", status: 416, body: nil},
		{field: "If-None-Match", value: head.header.Get("ETag"), status: 304, body: nil},
	} {
		got := get(t, link+"/original", c.field, c.value)
		if got.status != c.status || (c.body != nil && got.body != string(c.body)) {
			t.Errorf("%s: %.20s gives %d and %d bytes", c.field, c.value, got.status, len(got.body))
		}
	}

	for url, status := range map[string]int{
		link:                    200,
		link + "/original?play": 200,
		link + "/info.json":     200,
		link + "x":              404,
		link + "x/original":     404,
		link + "/other":         404,
	} {
		got := get(t, url)
		if got.status != status || got.header.Get("Referrer-Policy") != "no-referrer" {
			t.Errorf("%s gives %d and %v", url, got.status, got.header)
		}
		wantContains(t, got.header.Get("X-Robots-Tag"), "noindex")
		wantContains(t, got.header.Get("Cache-Control"), "private")
	}
	wantStatus(t, s.url+"/healthz", http.StatusOK)

	wantFile(t, link, video)
	waitFor(t, "the download to be counted", func() bool { return s.list()[0].Links[0].Downloads > 0 })
	running := s.cmstore("list", "--json")
	wantContains(t, running, `"state":"live"`, `{"recipient":"b@plain.test","opened":1,"played_s":0,"downloads":1,`)

	s.stop()
	if stopped := s.cmstore("list", "--json"); stopped != running {
		t.Errorf("without the server, list gives %s", stopped)
	}
	wantContains(t, s.cmstore("list"), "a@sender.test", "2099-01-20 09:00", `día "1".mp4`)
}

func TestEachRecipientSeesOnlyTheirOwn(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.send(mailWith(clip, "To: b@plain.test", "Bcc: hidden@plain.test"), "b@plain.test", "hidden@plain.test")
	s.send(mailWithFile("again.wav", clip, "CM-Expires: 2d"), "c@plain.test")
	open := s.relay.wait("b@plain.test")
	hidden := s.relay.wait("hidden@plain.test")
	token := hidden.link(t)[strings.LastIndex(hidden.link(t), "/"):]
	seen := open.data + get(t, open.link(t)).body + get(t, open.link(t)+"/info.json").body
	if strings.Contains(seen, "hidden@") || strings.Contains(seen, token) {
		t.Errorf("b can see the other recipient:\n%s", seen)
	}

	s.drain()
	for _, path := range append(s.files(""), s.path("log")) {
		content := readText(t, path)
		if strings.Contains(content, token[1:]) || strings.Contains(content, string(clip[999:1031])) {
			t.Errorf("%s holds a token or plain media", path)
		}
	}

	all := s.list()
	if len(all) != 2 || all[1].Name != "again.wav" || len(s.files("media")) != 1 {
		t.Fatalf("want two sendings of one media, got %+v and %v", all, s.files("media"))
	}
	if apart := all[0].Expires.Sub(all[1].Expires).Round(time.Hour); apart != 28*24*time.Hour {
		t.Errorf("the two sendings expire %v apart", apart)
	}
}
