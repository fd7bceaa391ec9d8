package pages

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"iter"
	"mime"
	"net/http"
	"path"
	"regexp"
	"strings"
	"sync"
)

// assetPath is under /cm/, so that links need only one rule in a proxy.
const assetPath = "/cm/assets/"

// assetVersion is the folder of the assets in their URLs. It changes whenever any asset does, so
// browsers may cache them, and never mix modules of two versions.
var assetVersion = hashAssets()

// gzippedAssets returns each asset by its name. On a slow link, the player's size delays playing.
var gzippedAssets = sync.OnceValue(gzipAssets)

// allAssets yields the name and the content of each asset, in the order of their names.
func allAssets() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		// Embedded files cannot fail to be listed or read.
		paths, _ := fs.Glob(files, "assets/*")
		for _, file := range paths {
			content, _ := files.ReadFile(file)
			if !yield(path.Base(file), content) {
				return
			}
		}
	}
}

func hashAssets() string {
	hash := sha256.New()
	for _, content := range allAssets() {
		hash.Write(content)
	}
	return fmt.Sprintf("%.6x", hash.Sum(nil))
}

// scriptComments matches the comments that have their lines to themselves. They are about a third
// of the player's compressed size. ESLint refuses a string that spans lines, which this could damage.
var scriptComments = regexp.MustCompile(`(?m)^ *(//.*|/\*\*([^*]|\*+[^*/])*\*+/)\n`)

func gzipAssets() map[string][]byte {
	gzipped := map[string][]byte{}
	for name, content := range allAssets() {
		if path.Ext(name) == ".js" {
			content = scriptComments.ReplaceAll(content, nil)
		}
		var buffer bytes.Buffer
		w := gzip.NewWriter(&buffer)
		_, _ = w.Write(content) // writing to memory cannot fail
		_ = w.Close()
		gzipped[name] = buffer.Bytes()
	}
	return gzipped
}

// serveAsset serves the current asset of a name, whatever version its path has.
func serveAsset(w http.ResponseWriter, r *http.Request, versionedPath string) {
	name := path.Base(versionedPath)
	gzipped, found := gzippedAssets()[name]
	if !found {
		http.NotFound(w, r)
		return
	}

	header := w.Header()
	header.Set("Cache-Control", "private, max-age=86400")
	header.Set("Vary", "Accept-Encoding")
	if !strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		http.ServeFileFS(w, r, files, "assets/"+name)
		return
	}
	header.Set("Content-Type", mime.TypeByExtension(path.Ext(name)))
	header.Set("Content-Encoding", "gzip")
	_, _ = w.Write(gzipped) // fails only if the client has gone
}
