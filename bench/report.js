export const renderReport = 0,
  writeReport = 0;
