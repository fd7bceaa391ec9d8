// The page of a file that is neither audio nor video.

import { confirmDownloads } from "./page.js";
import { localiseTimes } from "./times.js";

localiseTimes();
confirmDownloads();
