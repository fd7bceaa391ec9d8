package integration

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/minio/minio-go/v7"

	"cmmail/internal/testenv"
)

func TestDeletedMediaLeavesAVersionedBucket(t *testing.T) {
	t.Parallel()
	server := testenv.VersionedS3(t)
	t.Cleanup(server.Close)
	var deniedParameter atomic.Value
	deniedParameter.Store("")
	gateway := server.Gateway(t, func(r *http.Request) string {
		if r.URL.Query().Has(deniedParameter.Load().(string)) {
			return "AccessDenied"
		}
		return ""
	})
	s := newSystem(t, bucketSettings(gateway)...)
	s.env = []string{"AWS_ACCESS_KEY_ID=" + testenv.AccessKey, "AWS_SECRET_ACCESS_KEY=" + testenv.SecretKey}
	s.start()

	versions := func() []string { return server.Versions(t, "cmmail/media/") }
	sendAndDelete := func(n byte) {
		t.Helper()
		link := s.sendClip(n, fmt.Sprintf("viewer%d@plain.test", n))
		s.drain()
		s.cmstore("delete", s.list()[0].ID)
		wantStatus(t, link, http.StatusGone)
	}
	sendAndDelete(1)
	waitFor(t, "every version to go", func() bool { return len(versions()) == 0 })
	wantContains(t, s.cmstore("check"), "sound")

	// A key that may not touch versions still deletes, and leaves them behind.
	deniedParameter.Store("versions")
	sendAndDelete(2)
	s.waitForLog("deleted media is not erased")
	wantContains(t, s.cmstoreFails("check"), "s3:ListBucketVersions")
	deniedParameter.Store("versionId")
	wantContains(t, s.cmstoreFails("check", "--repair"), "could not be erased", "s3:DeleteObjectVersion")
	deniedParameter.Store("")
	wantContains(t, s.cmstoreFails("check"), "old versions of deleted files")
	deleted := versions()

	// Someone else deletes media that is in use. Its old version is all that is left of it.
	s.sendClip(3, "viewer3@plain.test")
	inUse := slices.DeleteFunc(versions(), func(key string) bool { return slices.Contains(deleted, key) })[0]
	check(t, server.Client(t).RemoveObject(t.Context(), "media", inUse, minio.RemoveObjectOptions{}))
	s.command("cmstore", "check", "--repair").Run() // It may report the media as lost.
	if left := versions(); !slices.Equal(left, []string{inUse, inUse}) {
		t.Errorf("want the version and the marker of %s, got:\n%s", inUse, strings.Join(left, "\n"))
	}
}
