// The Review page of a project whose calls are not found yet. It opens by itself once they are.

import { byId } from "../dom.js";
import { isUnderWay, watchJobs } from "./project.js";

let awaited;

watchJobs((jobs) => {
  if (jobs.some((job) => job.id === awaited && (job.n_finished || !isUnderWay(job)))) location.reload();
  awaited = jobs.find((job) => isUnderWay(job) && !job.n_finished)?.id;
  if (awaited) byId("why").textContent = "The calls are being found. This page opens when they are.";
});
