"use strict";
for (const [id, drawing] of Object.entries(DATA)) drawChart(byId(id), drawing);
